"""What both sides of the market agree on: messages, topics, the connection, time and files."""

"""`python -m prosumer_client` is `gridfield-prosumer`."""

from prosumer_client.cli import main

main()

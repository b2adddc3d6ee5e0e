from broker.certificates import make_certificate
from shared.mqtt import Connection, receive_any
from shared.participants import Participant
from tests.support.brokers import running_cluster, wait_until


def trade(topics, iso, home, number):
    """Resend one bid until it has its receipt, as a home does."""
    payload = b"%d" % number

    def receipted():
        home.publish(topics.bid(1, "ann"), payload, qos=1)
        bids, receipts = receive_any([iso, home], 0.2)
        for bid in bids:
            iso.publish(topics.receipt("ann"), bid.payload)
        return payload in [each.payload for each in receipts]

    wait_until(receipted, f"receipt {number}", seconds=180)


def test_clients_carry_on_when_one_of_three_nodes_is_killed(tmp_path):
    tls = make_certificate(tmp_path / "tls", ["127.0.0.1"])
    with running_cluster(tmp_path, tls=tls) as nodes:
        accounts, topics = nodes[0].accounts, nodes[0].topics
        accounts.enroll([Participant("ann", 1)])
        addresses = [node.address for node in nodes]
        with (
            Connection(
                accounts.login("iso", addresses, tls.ca_file), [topics.bid("+", "+")], max_retry_seconds=0.5
            ) as iso,
            Connection(
                accounts.login("ann", addresses[::-1], tls.ca_file),
                [topics.receipt("ann")],
                max_retry_seconds=0.5,
            ) as ann,
        ):
            trade(topics, iso, ann, 1)
            sessions = iso.sessions
            nodes[addresses.index(iso._address)].kill()
            trade(topics, iso, ann, 2)
            assert iso.sessions > sessions
        assert all(accounts.register().cluster_secret not in node.log_file.read_text() for node in nodes)

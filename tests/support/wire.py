"""One connection to the listener, fed bytes by hand."""

from ingest.mqtt.listener import DeviceConnection, admit_anyone, refuse_at_once
from ingest.mqtt.packets import binary, packet
from ingest.mqtt.sessions import Sessions
from tests.support.mqtt import ManualInbox

CONNECT_4 = b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x0a\x00\x01a"
CONNECT_5 = b"\x10\x0e\x00\x04MQTT\x05\x02\x00\x0a\x00\x00\x01a"
PING, PONG, DISCONNECT = b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"


def publish(payload=b"x", qos=1, number=7, topic=b"t", properties=b""):
    return packet(0x30 | qos << 1, binary(topic) + (number.to_bytes(2) if qos else b"") + properties + payload)


class Wire:
    """A connection, and the transport under it."""

    def __init__(self, greeting=b"", admit=admit_anyone, others=(), limit=10, *, beside=None, pause=refuse_at_once):
        """`beside` has the inbox and the sessions to use, like another connection to the same listener."""
        self.inbox = beside.inbox if beside else ManualInbox()
        self.sessions = beside.sessions if beside else Sessions(self.inbox)
        self.written, self.closed, self.reading = b"", False, True
        self.connection = DeviceConnection(self.inbox, self.sessions, admit, pause, set(others), limit)
        self.connection.connection_made(self)
        if greeting:
            assert self.send(greeting).startswith(b"\x20")

    def send(self, data):
        self.written = b""
        self.connection.data_received(data)
        return self.written

    def commit(self):
        self.written = b""
        self.inbox.commit()
        return self.written

    def wait(self, seconds):
        for _ in range(seconds):
            self.connection.count_second()

    def write(self, data):
        self.written += data

    def close(self):
        self.closed = True

    abort = close

    def is_closing(self):
        return self.closed

    def pause_reading(self):
        self.reading = False

    def resume_reading(self):
        self.reading = True

    def get_extra_info(self, name):
        return None

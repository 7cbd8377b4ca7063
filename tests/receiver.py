"""A webhook's receiver on loopback, and Prefect's blocks that send to it."""

import json
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from prefect.blocks.notifications import CustomWebhookNotificationBlock

SECRET = "s3cret-t0ken"


class Receiver:
    """`status` is what it answers. It keeps only the messages that it accepts."""

    def __init__(self):
        self.messages, self.status = [], 200
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if (status := receiver.status) == 200:
                    receiver.messages.append(message)
                self.send_response(status)
                self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}/{SECRET}"
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()

    @property
    def subjects(self):
        return [message["title"].removeprefix("Sellthrough: ") for message in self.messages]

    @property
    def bodies(self):
        return [message["message"] for message in self.messages]

    def block(self):
        """The name of a new Custom Webhook block that sends here."""
        return saved(
            CustomWebhookNotificationBlock(
                name="test",
                url=f"http://{self.address}",
                json_data={"title": "{{subject}}", "message": "{{body}}"},
            )
        )


def saved(block):
    block.save(name := uuid.uuid4().hex)
    return f"{block.get_block_type_slug()}/{name}"

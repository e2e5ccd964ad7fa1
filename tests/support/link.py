"""A network link to a loopback server, which a test can cut."""

import asyncio
import threading
from contextlib import suppress


class Link:
    """Connect to `port` in place of the server's. While `cut`, what is sent vanishes and no side is told."""

    def __init__(self, server_port):
        self._server_port = server_port
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._ends = set()
        self._is_cut = False
        self.lost_bytes = 0

    def __enter__(self):
        self._thread.start()
        self._server = self._call(asyncio.start_server(self._join, "127.0.0.1", 0))
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    def __exit__(self, *error):
        self._call(self._close())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def cut(self):
        self._is_cut = True

    def mend(self):
        """The old connections are reset, as by a router that has forgotten them."""
        self._call(self._reset())

    def _call(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result()

    async def _reset(self):
        for end in self._ends:
            end.transport.abort()
        self._ends.clear()
        self._is_cut = False

    async def _close(self):
        self._server.close()
        await self._reset()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*others, return_exceptions=True)

    async def _join(self, from_client, to_client):
        self._ends.add(to_client)
        with suppress(OSError):
            from_server, to_server = await asyncio.open_connection("127.0.0.1", self._server_port)
            self._ends.add(to_server)
            await asyncio.gather(self._carry(from_client, to_server), self._carry(from_server, to_client))
        to_client.close()

    async def _carry(self, reader, writer):
        with suppress(OSError):
            while data := await reader.read(65_536):
                if self._is_cut:
                    self.lost_bytes += len(data)
                elif not writer.is_closing():
                    writer.write(data)
        writer.close()

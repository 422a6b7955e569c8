"""The live page's server. It follows the run's recording on disk, so nothing that it does can hold the run back."""

import asyncio
import contextlib
import os
import pickle
import secrets
import socket
import threading
import time
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit

from aiohttp import web

from skycell.launch.processes.pipes import send
from skycell.launch.terminal.printable import shell_word
from skycell.protocol.records import CHANNELS, Closing, Notice, Pace, Record, Turns
from skycell.results.folder.summary import Summary
from skycell.results.recording.recording import Recording
from skycell.results.report.page import page_with, story_as_json
from skycell.results.report.story import Story

LOOPBACK = ("127.0.0.1", "localhost", "::1")  # on any port, since SSH may forward another
REST = 10  # times as long as it took to make a story, before the next is made
LOOK_SECONDS = 0.01  # between two looks at whether the last story has left
GOODBYE_SECONDS = 0.1  # for a page to confirm that its socket is closed
HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Frame-Options": "DENY",
    "X-Content-Type-Options": "nosniff",
}


class LivePage:
    def __init__(self, folder: Path, tell: Callable[[object], None]) -> None:
        self._folder, self._tell, self._secret = folder, tell, secrets.token_urlsafe(16)
        self._recording = Recording(folder)
        self._story, self._summary = Story(self._recording.world), Summary(self._recording.world, began=0)
        self._lock, self._paused = threading.Lock(), False
        self._records = self._told = 0  # how many have been read, and how many the newest story tells of
        self._text, self._fresh_until = "", 0.0
        self._ended = asyncio.Event()
        self._listeners: dict[web.WebSocketResponse, asyncio.Transport] = {}  # the open pages

    async def serve(self, until: Callable[[], object]) -> None:
        """`until` returns when the run is over. The launcher limits how long the open pages may take after that."""
        self._loop = asyncio.get_running_loop()
        for task in (self._follow, self._follow_to_time_0):
            threading.Thread(target=task, daemon=True).start()
        application = web.Application(middlewares=[self._guard], client_max_size=1024)
        application.router.add_get("/{secret}/", self._page)
        application.router.add_get("/{secret}/story", self._news)
        application.router.add_get("/{secret}/ending", self._listen)
        application.router.add_post("/{secret}/{order:pause|step|resume}", self._order)
        runner, door = web.AppRunner(application, access_log=None), socket.create_server(("127.0.0.1", 0))
        await runner.setup()
        await web.SockSite(runner, door).start()
        self._tell(Notice(f"the live page is at http://127.0.0.1:{door.getsockname()[1]}/{self._secret}/"))
        await asyncio.to_thread(until)
        await asyncio.gather(*(self._tell_ending(*listener) for listener in self._listeners.items()))

    def _follow(self) -> None:
        channels = {*Story.channels(self._recording.world), *CHANNELS.values()} - {CHANNELS[Turns]}
        for record in self._recording.records(channels, follow=True):
            self._take(record)
            if isinstance(record, Closing):
                self._loop.call_soon_threadsafe(self._ended.set)

    def _follow_to_time_0(self) -> None:
        """Until then only the nodes' turns tell the time. They are too many to read for longer."""
        for turns in self._recording.records({CHANNELS[Turns]}, follow=True):
            if turns.time >= 0:
                return
            self._take(turns)

    def _take(self, record: Record) -> None:
        with self._lock:
            self._summary.add(record)
            self._story.add(record)
            self._records += 1

    @web.middleware
    async def _guard(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Host stops a name that has been pointed at this machine, and Origin another site's page."""
        host, secret = request.headers.get("Host", ""), request.raw_path.split("/")[1:2] or [""]
        try:
            local = urlsplit(f"//{host}").hostname in LOOPBACK and "@" not in host
        except ValueError:
            local = False
        allowed = local and request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        if not (allowed and secrets.compare_digest(secret[0].encode(errors="replace"), self._secret.encode())):
            return web.Response(status=403, text="Open the address that skycell printed.", headers=HEADERS)
        response = await handler(request)
        response.headers.update(HEADERS | {"Skycell-Paused": str(int(self._paused))})
        return response

    async def _page(self, _: web.Request) -> web.Response:
        return web.Response(text=page_with(self._newest(), live=True), content_type="text/html")

    async def _news(self, request: web.Request) -> web.Response:
        text, state = self._newest(), {"Skycell-Told": str(self._told)}
        if request.query.get("told") == str(self._told):
            return web.Response(status=204, headers=state)
        return web.Response(text=text, content_type="application/json", headers=state)

    async def _listen(self, request: web.Request) -> web.WebSocketResponse:
        page = web.WebSocketResponse(timeout=GOODBYE_SECONDS, compress=False, max_msg_size=1024)
        await page.prepare(request)
        if request.transport is not None:
            self._listeners[page] = request.transport
        try:
            await page.receive()  # a page says nothing, so this waits until it leaves
        finally:
            self._listeners.pop(page, None)
        return page

    async def _tell_ending(self, page: web.WebSocketResponse, connection: asyncio.Transport) -> None:
        await self._ended.wait()
        with contextlib.suppress(ConnectionError):
            await page.send_str(self._newest())
            while not connection.is_closing() and connection.get_write_buffer_size():
                await asyncio.sleep(LOOK_SECONDS)
            await page.close()

    async def _order(self, request: web.Request) -> web.Response:
        self._paused = request.match_info["order"] != "resume"
        self._tell(Pace(request.match_info["order"]))
        return web.Response(status=204)

    def _newest(self) -> str:
        rested = time.monotonic() > self._fresh_until or self._paused or self._ended.is_set()
        if not self._text or (self._records > self._told and rested):
            with self._lock:
                began, self._told = time.process_time(), self._records
                self._text = story_as_json(
                    self._story,
                    self._summary.as_dict(),
                    name=self._folder.name,
                    folder=str(self._folder),
                    reportCommand=f"skycell report {shell_word(self._folder)}",
                )
            self._fresh_until = time.monotonic() + REST * (time.process_time() - began)
        return self._text


def host(instructions: BinaryIO, orders: BinaryIO) -> None:
    os.nice(19)  # the run comes first
    _, folder, _ = pickle.load(instructions)
    asyncio.run(LivePage(folder, partial(send, orders)).serve(until=lambda: pickle.load(instructions)))

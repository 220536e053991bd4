"""How quickly two kinds of server get a field into a browser: python benchmarks/explorer_peers.py

It compares Bokeh's server with a plain ASGI server and a canvas. Neither runs a model. Each sends a new 256 x 256 array
of doubles as soon as the page has drawn the last one, and the page gives it its colours. It needs bokeh.
"""

import subprocess
import sys
import time

import numpy as np
import psutil
from browser import new_page

POINTS = 256
PIXELS = 600
SECONDS = 10
FIELDS = np.random.default_rng(0).random((8, POINTS, POINTS))

CANVAS_PAGE = f"""<canvas width={POINTS} height={POINTS} style="width: {PIXELS}px"></canvas><script>
const context = document.querySelector("canvas").getContext("2d"), image = context.createImageData({POINTS}, {POINTS});
const pixels = new Uint32Array(image.data.buffer);
const colours = Uint32Array.from({{length: 256}}, (_, i) => 0xff000000 + 0x010101 * i);
const socket = new WebSocket(`ws://${{location.host}}/socket`);
socket.binaryType = "arraybuffer";
socket.onmessage = event => requestAnimationFrame(() => {{
  new Float64Array(event.data).forEach((value, i) => pixels[i] = colours[Math.floor(256 * value)]);
  context.putImageData(image, 0, 0);
  window.drawn = (window.drawn ?? 0) + 1;
  socket.send("drawn");
}});
</script>"""
BOKEH_REPLY = "requestAnimationFrame(() => { window.drawn = (window.drawn ?? 0) + 1; source.tags = [window.drawn] })"


def serve_canvas(listener):
    import uvicorn
    from starlette.applications import Starlette
    from starlette.responses import HTMLResponse
    from starlette.routing import Route, WebSocketRoute

    async def feed(socket):
        await socket.accept()
        for count in range(10**9):
            await socket.send_bytes(FIELDS[count % len(FIELDS)].tobytes())
            await socket.receive_text()

    app = Starlette(routes=[Route("/", lambda request: HTMLResponse(CANVAS_PAGE)), WebSocketRoute("/socket", feed)])
    print(listener.getsockname()[1], flush=True)
    uvicorn.Server(uvicorn.Config(app, log_level="critical", ws_per_message_deflate=False)).run([listener])


def serve_bokeh():
    from bokeh.models import ColumnDataSource, CustomJS
    from bokeh.plotting import figure
    from bokeh.server.server import Server

    def page(document):
        source, plot = ColumnDataSource({"image": [FIELDS[0]]}), figure(width=PIXELS, height=PIXELS)
        plot.image("image", source=source, x=0, y=0, dw=1, dh=1, palette="Viridis256")

        def send(count):
            source.data = {"image": [FIELDS[count % len(FIELDS)]]}

        source.js_on_change("data", CustomJS(args={"source": source}, code=BOKEH_REPLY))
        source.on_change("tags", lambda name, old, new: send(new[0] + 1))
        document.on_event("document_ready", lambda event: send(1))
        document.add_root(plot)

    server = Server({"/": page}, address="127.0.0.1", port=0)
    server.start()
    print(server.port, flush=True)
    server.io_loop.start()


def cpu_seconds():
    """Of the server and the browser."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def measure(name, page):
    began = time.perf_counter()
    with subprocess.Popen([sys.executable, __file__, name], stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(f"http://localhost:{int(server.stdout.readline())}/")
            page.wait_for("window.drawn > 0")
            first, drawn, used = time.perf_counter() - began, page.evaluate("window.drawn"), cpu_seconds()
            time.sleep(SECONDS)
            drawn, used = page.evaluate("window.drawn") - drawn, cpu_seconds() - used
            page.goto("about:blank")
        finally:
            server.kill()
    print(f"| {name} | {first:.1f} | {drawn / SECONDS:.0f} | {1000 * used / drawn:.0f} |")


def main():
    print("| Server | First picture (s) | Pictures a second | CPU for each (ms) |\n|---|---|---|---|")
    with new_page() as page:
        for name in ("canvas", "Bokeh") * 2:
            measure(name, page)


if __name__ == "__main__":
    if sys.argv[1:] == ["canvas"]:
        import socket

        serve_canvas(socket.create_server(("127.0.0.1", 0)))
    elif sys.argv[1:] == ["Bokeh"]:
        serve_bokeh()
    else:
        main()

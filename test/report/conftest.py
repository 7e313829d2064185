"""Headless Chromium, driven through its DevTools pipe."""

import json
import os
import select
import shutil
import subprocess
import sys

import pytest

FLAGS = (
    '--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking '
    '--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1200,1400'
)
# Chromium reads commands from descriptor 3 and answers on 4.
ON_PIPES = """
import os, sys
os.dup2(0, 3), os.dup2(1, 4), os.dup2(2, 1)
os.execv(sys.argv[1], sys.argv[1:])
"""
SHIFT, CTRL = 8, 2


class Browser:
    def __init__(self, program, profile):
        as_root = ['--no-sandbox'] if os.geteuid() == 0 else []
        arguments = [program, *FLAGS.split(), *as_root, f'--user-data-dir={profile}', 'about:blank']
        self.process = subprocess.Popen(
            [sys.executable, '-c', ON_PIPES, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self.unread, self.events, self.session = b'', [], {}
        target = self.call('Target.createTarget', url='about:blank')
        self.session = self.call('Target.attachToTarget', **target, flatten=True)
        for domain in ('Page', 'Runtime', 'Log', 'Network'):
            self.call(f'{domain}.enable')

    def close(self):
        self.process.terminate()
        self.process.communicate(timeout=30)

    def _receive(self):
        while b'\0' not in self.unread:
            assert select.select([self.process.stdout], [], [], 120)[0], 'Chromium is silent'
            chunk = self.process.stdout.read(1 << 20)
            assert chunk, 'Chromium has exited'
            self.unread += chunk
        text, self.unread = self.unread.split(b'\0', 1)
        message = json.loads(text)
        if 'method' in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        command = {'id': 1, 'method': method, 'params': params, **self.session}
        self.process.stdin.write(json.dumps(command).encode() + b'\0')
        while 'id' not in (message := self._receive()):
            pass
        assert 'error' not in message, message
        return message['result']

    def heard(self, method):
        return [event['params'] for event in self.events if event['method'] == method]

    def open(self, path):
        self.events.clear()
        self.call('Page.navigate', url=path.as_uri())
        while not self.heard('Page.loadEventFired'):
            self._receive()
        self.settle()

    def run(self, script):
        answer = self.call(
            'Runtime.evaluate', expression=script, returnByValue=True, awaitPromise=True
        )
        assert 'exceptionDetails' not in answer, answer
        return answer['result'].get('value')

    def settle(self):
        self.run('new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))')

    def problems(self):
        """Script errors, refused content, and requests for anything but the page."""
        requests = self.heard('Network.requestWillBeSent')[1:]
        errors = [e for e in self.heard('Log.entryAdded') if e['entry']['level'] == 'error']
        return self.heard('Runtime.exceptionThrown') + errors + requests

    def point(self, plot, x, y):
        """Where the values x and y of that plot are in the window."""
        return self.run(
            f'{{ const p = plots[{plot}], r = p.canvas.getBoundingClientRect();'
            f'[r.x + p.px({x}), r.y + p.py({y})] }}'
        )

    def mouse(self, kind, point, **more):
        self.call('Input.dispatchMouseEvent', type=f'mouse{kind}', x=point[0], y=point[1], **more)
        self.settle()

    def drag(self, start, end, shift=False, clicks=1):
        for kind, point in (('Pressed', start), ('Moved', end), ('Released', end)):
            self.mouse(kind, point, button='left', clickCount=clicks, modifiers=SHIFT * shift)

    def wheel(self, point, delta, ctrl):
        self.mouse('Wheel', point, deltaX=0, deltaY=delta, modifiers=CTRL * ctrl)

    def coloured_pixels(self):
        """For each plot, how many of its pixels are not grey."""
        return self.run(
            """plots.map(({canvas}) => {
              const {width, height} = canvas;
              const d = canvas.getContext('2d').getImageData(0, 0, width, height).data;
              let count = 0;
              for (let i = 0; i < d.length; i += 4) {
                count += Math.max(Math.abs(d[i] - d[i + 1]), Math.abs(d[i] - d[i + 2])) > 60;
              }
              return count;
            })"""
        )


@pytest.fixture(scope='session')
def browser(tmp_path_factory):
    program = next(filter(None, map(shutil.which, ('chromium', 'google-chrome'))), None)
    if program is None:
        pytest.skip('needs chromium or google-chrome on PATH')
    browser = Browser(program, tmp_path_factory.mktemp('profile'))
    yield browser
    browser.close()

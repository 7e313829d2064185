import os
import socket
import time

import pytest

from navest_ros.errors import NavestError
from navest_ros.recordings.gnss import link as module
from navest_ros.recordings.gnss.link import Link


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(module, '_RETRY_S', 0.01)


def until(condition):
    deadline = time.monotonic() + 60
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.002)
    return result


def test_tcp_waits_for_its_server_and_comes_back_after_a_close_or_silence(monkeypatch):
    with socket.socket() as server:
        server.bind(('127.0.0.1', 0))
        link = Link(f'tcp://127.0.0.1:{server.getsockname()[1]}', 0)
        assert 'Connection refused' in until(lambda: link.read(10) or link.fault)
        server.listen()
        for words in 'closed the connection', 'nothing came':
            until(link.open)
            with server.accept()[0] as peer:
                peer.sendall(b'data')
                assert (until(lambda: link.read(10)), link.fault) == (b'data', '')
                if words == 'nothing came':
                    monkeypatch.setattr(module, '_DEAD_S', 0.01)
                else:
                    peer.close()
                assert words in until(lambda: link.read(10) or link.fault)


def test_a_serial_port_passes_every_byte_and_may_be_plugged_in_again(tmp_path):
    pytest.importorskip('serial')
    port = tmp_path / 'ttyACM0'
    link = Link(str(port), 115200)
    assert 'No such file' in until(lambda: link.read(10) or link.fault)
    for _ in range(2):
        receiver, line = os.openpty()
        port.symlink_to(os.ttyname(line))
        until(link.open)
        rival = Link(str(port), 115200)
        assert 'other program' in until(lambda: rival.read(1) or rival.fault)  # noqa: B023
        os.write(receiver, bytes(range(256)))
        assert until(lambda: link.read(1000)) == bytes(range(256))
        port.unlink()
        os.close(receiver)
        os.close(line)
        assert 'Cannot read' in until(lambda: link.read(10) or link.fault)


def test_a_file_is_followed_as_it_grows(tmp_path):
    (tmp_path / 'log').write_bytes(b'one')
    link = Link(str(tmp_path / 'log'), 0)
    assert (until(lambda: link.read(10)), link.read(10)) == (b'one', b'')
    with (tmp_path / 'log').open('ab') as stream:
        stream.write(b'two')
    assert link.read(10) == b'two'
    link.close()


@pytest.mark.parametrize('source', ['tcp://localhost', 'udp://localhost:1', 'tcp://localhost:port'])
def test_a_bad_address_is_refused_at_once(source):
    with pytest.raises(NavestError, match='tcp://HOST:PORT'):
        Link(source, 0)

import asyncio
import importlib.util
import subprocess
import threading
import uuid
from contextlib import contextmanager

import fsspec
import pytest
from tornado.httpserver import HTTPServer
from tornado.netutil import bind_sockets
from tornado.wsgi import WSGIContainer

import stressgrid as sg
from store import overwriting
from stressgrid.store.store import MANIFEST, Store
from support import COMMAND, assert_same_bits, command, contents, require

SECRET = "a-dummy-secret"
# How other providers answer a write with If-None-Match, by the name of the bucket that stands in for each.
PROVIDERS = {
    "unconditional": ("501 Not Implemented", "NotImplemented"),
    "own-code": ("501 Not Implemented", "UnsupportedHeader"),
    "no-code": ("501 Not Implemented", None),
    "forbidden": ("403 Forbidden", "AccessDenied"),
}


def with_other_providers(moto):
    def serve(request, respond):
        answer = PROVIDERS.get(request["PATH_INFO"].split("/")[1])
        if not (answer and request["REQUEST_METHOD"] == "PUT" and "HTTP_IF_NONE_MATCH" in request):
            return moto(request, respond)
        status, code = answer
        respond(status, [("Content-Type", "application/xml")])
        return [f"<Error><Code>{code}</Code><Message>{status}</Message></Error>".encode() if code else b""]

    return serve


@contextmanager
def served(application):
    """Yields the port. Tornado keeps connections open, where moto's server takes one and a thread for each request."""
    sockets, loop, ended = bind_sockets(0, "127.0.0.1"), asyncio.new_event_loop(), asyncio.Event()

    async def serve():
        server = HTTPServer(WSGIContainer(application))
        server.add_sockets(sockets)
        await ended.wait()
        server.stop()
        await server.close_all_connections()

    thread = threading.Thread(target=loop.run_until_complete, args=[serve()], daemon=True)
    thread.start()
    try:
        yield sockets[0].getsockname()[1]
    finally:
        loop.call_soon_threadsafe(ended.set)
        thread.join()
        loop.close()


@pytest.fixture(scope="module")
def s3():
    require(all(map(importlib.util.find_spec, ("moto", "s3fs"))), "moto or s3fs")
    import s3fs
    from moto.server import create_backend_app

    # S3 alone: moto's own server looks through all of its services for each request, which doubles the cost.
    with served(with_other_providers(create_backend_app("s3"))) as port, pytest.MonkeyPatch.context() as patch:
        # By default s3fs asks for an object's size before it reads it. The commands that the tests start still do.
        patch.setitem(fsspec.config.conf, "s3", {"max_concurrency": 1})
        settings = {
            "ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "ACCESS_KEY_ID": "dummy",
            "SECRET_ACCESS_KEY": SECRET,
        }
        for name, value in settings.items():
            patch.setenv(f"AWS_{name}", value)
        system = s3fs.S3FileSystem(use_listings_cache=False)
        for bucket in ("bucket", *PROVIDERS):
            system.mkdir(bucket)
        yield system


@pytest.fixture
def url(s3):
    return f"s3://bucket/{uuid.uuid4().hex}.zarr"


def test_a_store_on_s3_has_the_same_bits_and_is_repaired_likewise(s3, url, exercise, expected):
    done = command("run", exercise, "--out", url, "--workers", 2, "--chunk", 20_000)
    assert done.returncode == 0, done.stderr
    assert_same_bits(sg.open_results(url), expected)
    before = s3.cat(s3.find(url))
    assert not any(SECRET.encode() in data for data in before.values())

    s3.rm(f"{url}/bank_loss/c.0.1.2")
    s3.pipe(f"{url}/value_at_risk/c/0/0/0", b"other bytes")
    assert sorted(sg.verify(url).damaged) == ["bank_loss/c.0.1.2", "value_at_risk/c/0/0/0"]
    with pytest.raises(sg.StoreError):
        sg.open_results(url)
    sg.run(exercise, url)
    assert s3.cat(s3.find(url)) == before


def test_of_two_exercises_aimed_at_one_place_one_is_refused(url, exercise):
    lines = [
        [*COMMAND, "run", exercise, "--out", url, "--workers", "1", "--paths", paths] for paths in ("5000", "6000")
    ]
    runs = [subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) for line in lines]
    assert sorted(run.wait(200) for run in runs) == [0, 2]
    found = sg.open_results(url)
    assert_same_bits(found, sg.simulate(sg.Exercise.load(exercise, simulation={"paths": found.attrs["paths"]})))


def test_other_objects_are_never_replaced_and_a_missing_bucket_is_a_clear_error(s3, url, exercise):
    s3.pipe(f"{url}/thesis.doc", b"mine")
    with pytest.raises(sg.InputError, match="not a stressgrid store"):
        sg.run(exercise, url, overwrite=True)
    with pytest.raises(sg.StressgridError, match="Cannot write to s3://absent"):
        sg.run(exercise, "s3://absent/store")


def test_an_overwrite_on_s3_keeps_one_whole_run_when_it_is_stopped(s3, tmp_path, performed):
    """The name would be a chain and a pattern to fsspec, and the pattern matches the neighbour."""
    name = uuid.uuid4().hex
    url, neighbour = f"s3://bucket/{name}::[1].zarr", f"s3://bucket/{name}::1.zarr/work/next/zarr.json"
    s3.pipe_file(neighbour, b"mine")
    sg.run(overwriting.old(), tmp_path, workers=1)
    s3.pipe({f"{url}/{key}": (tmp_path / key).read_bytes() for key in contents(tmp_path)})
    before = sg.open_results(url)
    performed.clear()
    for expected in overwriting.overwrite_in_fits(url, [overwriting.HALF_DONE, overwriting.HALF_MOVED]):
        store = Store.attach(url)
        manifest = store.need(MANIFEST).header["files"]
        assert (store.attrs()["fingerprint"], set(manifest) - set(store.files.sizes())) == (expected, set())
    assert set(store.files.sizes()) == {*manifest, f"work/{MANIFEST}"}
    assert len(performed) == len(set(performed))
    assert s3.cat_file(neighbour) == b"mine"
    with pytest.raises(sg.StoreError, match="replaced by another run"):
        before.value_at_risk.compute()


@pytest.mark.parametrize("bucket", ["bucket", "unconditional", "own-code", "no-code"])
def test_the_first_to_create_an_object_keeps_it_with_or_without_conditional_writes(s3, bucket):
    files = Store(f"s3://{bucket}/{uuid.uuid4().hex}").files
    files.write("root", b"first", exclusive=True)
    files.write("root", b"second", exclusive=True)
    assert files.read("root") == b"first"


def test_a_store_is_made_where_conditional_writes_are_not_implemented(s3):
    assert sg.prepare(overwriting.new(), "s3://unconditional/store").state == "unfinished"
    with pytest.raises(sg.InputError, match="other inputs"):
        sg.prepare(overwriting.old(), "s3://unconditional/store")


def test_a_write_that_is_forbidden_is_not_tried_another_way(s3):
    with pytest.raises(sg.StressgridError, match="Cannot write to s3://forbidden"):
        sg.prepare(overwriting.new(), "s3://forbidden/store")
    assert not s3.find("forbidden")

import gzip
import hashlib
import io
import json
import os
import subprocess
import sys
import tarfile
import time
import zipfile
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import sklearn
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale

import ihsbench as ib
from ihsbench.datasets import cache, catalogue, download, openml_source, readers
from ihsbench.datasets.sources import find
from ihsbench.tables.dataset import Dataset

BODY = b"+1 1:1 300:2\n-1 2:0.5\n" * 50
PAGE = b"<!DOCTYPE html><html>Please sign in</html>"


def publish(monkeypatch, server, name, body, shape):
    """Point the catalogue's own entry at loopback, with the same paths and the stand-in's hash."""
    entry = catalogue.PAPER[name]
    paths = ["/" + url.split("/", 3)[3] for url in entry.urls]
    urls = [server.url + path for path in paths]
    stand_in = replace(entry, shape=shape, urls=urls, sha256=hashlib.sha256(body).hexdigest())
    monkeypatch.setitem(catalogue.PAPER, name, stand_in)
    server.routes[paths[-1]] = body
    return paths[-1]


@pytest.fixture
def path(monkeypatch, server):
    monkeypatch.setattr(download, "TIMEOUT", 0.2)
    return publish(monkeypatch, server, "w8a", BODY, (100, 300))


def kept():
    """The names of the files in the cache."""
    files = [path for path in cache.data_dir().rglob("*") if path.is_file()]
    return sorted(file.name for file in files if file.suffix != ".lock")


def archive(**members):
    """A .tar.gz of Matrix Market files."""
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w:gz") as tar:
        for name, matrix in members.items():
            content = io.BytesIO()
            scipy.io.mmwrite(content, matrix)
            info = tarfile.TarInfo(name)
            info.size = len(content.getvalue())
            tar.addfile(info, io.BytesIO(content.getvalue()))
    return out.getvalue()


def redirect(location):
    return lambda handler: handler.reply(b"", status=302, Location=location)


def delayed(seconds, body, status=200):
    def reply(handler):
        time.sleep(seconds)
        handler.reply(body, status=status)

    return reply


def cut(handler):
    handler.reply(BODY[:100], length=len(BODY))


def stall(handler):
    cut(handler)
    time.sleep(0.5)


FAULTS = {
    "cut": (cut, "cut short", 1),
    "stalled": (stall, "no answer", 1),
    "silent": (delayed(0.5, BODY), "no answer", 3),
    "corrupt": (BODY.replace(b"0.5", b"0.6"), "hash is not the published one", 1),
    "redirect to a page": (redirect("/login"), "hash is not the published one", 2),
    "redirect loop": (lambda h: h.reply(b"", status=302, Location=h.path), "redirects", 31),
    "gone": (404, "HTTP 404", 1),
    "busy": (503, "HTTP 503", 3),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_download_never_poisons_the_cache(server, path, fault):
    server.routes[path], message, requests = FAULTS[fault]
    server.routes["/login"] = PAGE
    with pytest.raises(ib.DatasetUnavailable, match=message) as caught:
        ib.load("w8a")
    assert server.url + path in str(caught.value)
    assert str(cache.data_dir() / "w8a") in str(caught.value)
    assert kept() == [] and len(server.asked) == requests
    server.routes[path] = BODY
    assert ib.load("w8a")[0].nnz == 150


def test_retries_redirects_and_the_cache(server, path):
    server.routes |= {path: [503, redirect("/elsewhere")], "/elsewhere": BODY}
    A, b = ib.load("w8a")
    assert A[0, 299] == 2 and b[1] == -1 and kept() == ["w8a", "w8a.v1.npz"]
    assert (ib.load("W8A")[0] != A).nnz == 0 and len(server.asked) == 3


@pytest.mark.parametrize("kind", ["folder", "url", "empty"])
def test_the_mirror_is_tried_first(server, path, monkeypatch, kind):
    Path("copies").mkdir()
    Path("copies/w8a").write_bytes(BODY)
    server.routes["/mirror/w8a"] = BODY
    mirrors = {"folder": "copies", "url": f"{server.url}/mirror/", "empty": "nowhere"}
    monkeypatch.setenv("IHSBENCH_MIRROR", mirrors[kind])
    assert ib.load("w8a")[0].shape == (100, 300)
    assert (path in server.asked) == (kind == "empty")


DAMAGES = [lambda s: s[: len(s) // 2], lambda s: b"", lambda s: s[:300] + b"junk" + s[304:]]


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_cache_is_rebuilt(server, path, damage):
    A, parsed, raw = ib.load("w8a")[0], cache.parsed_path("w8a"), cache.data_dir() / "w8a"
    for files, asked in (([parsed], 1), ([parsed, raw], 2)):
        for file in files:
            file.write_bytes(damage(file.read_bytes()))
        assert (ib.load("w8a")[0] != A).nnz == 0 and len(server.asked) == asked


def test_two_processes_share_one_download(server):
    body = archive(**{"m/m.mtx": sp.eye_array(3)})
    server.routes["/m.tar.gz"] = delayed(0.5, body)
    setup = f"import ihsbench.datasets.catalogue as c; c.SUITESPARSE = '{server.url}'"
    command = [sys.executable, "-c", f"{setup}; c.suitesparse('G/m')"]
    env = os.environ | {"IHSBENCH_MIRROR": server.url}
    processes = [subprocess.Popen(command, env=env) for _ in range(2)]
    assert [process.wait(120) for process in processes] == [0, 0]
    assert server.asked == ["/m.tar.gz"]


def test_specular(monkeypatch, server):
    whole = sp.random_array((400, 1600), density=0.05, format="csc", rng=0)
    publish(monkeypatch, server, "specular", archive(**{"specular/specular.mtx": whole}), (400, 50))
    data = find("specular").load()
    columns = [int(name[1:]) - 1 for name in data.names()]
    assert len(set(columns)) == 50 and abs(data.A - whole[:, columns]).max() < 1e-15
    assert abs(data.b.mean()) < 0.2 and 0.85 < data.b.std() < 1.15


@pytest.mark.parametrize("by_hand", [False, True])
def test_specular_with_another_hash_is_judged_by_its_content(monkeypatch, server, by_hand):
    whole = sp.random_array((400, 1600), density=0.05, format="csc", rng=0)
    monkeypatch.setattr(readers, "SPECULAR_SIZE", (400, 1600, whole.nnz))
    path = publish(monkeypatch, server, "specular", b"bytes with another hash", (400, 50))

    def offer(matrix):
        body = archive(**{"specular/specular.mtx": matrix})
        if by_hand:
            cache.data_dir().mkdir(exist_ok=True)
            (cache.data_dir() / "specular.tar.gz").write_bytes(body)
        server.routes[path] = 404 if by_hand else body

    for wrong in (whole[:, :1599], sp.tril(whole, 1500)):
        offer(wrong)
        with pytest.raises(ib.DatasetUnavailable, match="nor its content"):
            ib.load("specular")
    offer(whole)
    assert ib.load("specular")[0].shape == (400, 50)


@pytest.mark.parametrize(("mean", "is_taken"), [(1998.4, True), (1997.0, False)])
def test_year_with_another_hash_is_judged_by_its_content(monkeypatch, server, mean, is_taken):
    table = np.c_[mean + np.tile([-10.9, 10.9], 15), np.ones((30, 90))]
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as zipped, zipped.open("YearPredictionMSD.txt", "w") as member:
        np.savetxt(member, table, "%g", ",")
    server.routes[publish(monkeypatch, server, "year", b"other", (30, 90))] = out.getvalue()
    with nullcontext() if is_taken else pytest.raises(ib.DatasetUnavailable, match="its content"):
        assert ib.load("year")[1].mean() == pytest.approx(mean)


def test_year_keeps_its_first_row_and_falls_back_to_the_second_address(monkeypatch, server):
    features = np.random.default_rng(0).standard_normal((30, 90)).round(5)
    table = np.c_[1990 + np.arange(30) % 7, features]
    lines = [",".join(f"{value:.9g}" for value in row) + "\n" for row in table]
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as zipped:
        zipped.writestr("YearPredictionMSD.txt", "".join(lines))
    publish(monkeypatch, server, "year", out.getvalue(), (30, 90))
    np.testing.assert_array_equal(np.column_stack(ib.load("year")[::-1]), table)
    assert len(server.asked) == 2


def test_suitesparse(monkeypatch, server):
    monkeypatch.setattr(catalogue, "SUITESPARSE", server.url)
    for group, size in (("HB", 3), ("Other", 4)):
        members = {"m/m.mtx": sp.eye_array(size), "m/m_b.mtx": np.full((size, 1), 7.0)}
        server.routes[f"/MM/{group}/m.tar.gz"] = archive(**members)
        A, b = ib.load(f"suitesparse:{group}/m")
        assert A.shape == (size, size) and (b == 7).all()
    with pytest.raises(ib.InputError, match="GROUP/NAME"):
        ib.load("suitesparse:../../etc")


def test_an_archive_writes_nothing(tmp_path):
    Path("evil.tar.gz").write_bytes(archive(**{"../escaped.mtx": sp.eye_array(3)}))
    assert ib.load("evil.tar.gz")[0].shape == (3, 2) and not list(tmp_path.parent.glob("escaped*"))


@pytest.mark.parametrize(
    ("name", "shape", "nonzeros", "rank"),
    [
        ("w4a", (7366, 300), 86003, 256),
        ("w6a", (17188, 300), 200470, 261),
        ("w8a", (49749, 300), 579586, 266),
        ("abtaha", (37932, 330), 136909, 330),
    ],
)
def test_the_real_datasets(real, name, shape, nonzeros, rank):
    A, _ = ib.load(name)
    assert (A.shape, A.nnz, np.linalg.matrix_rank((A.T @ A).toarray())) == (shape, nonzeros, rank)


def test_a_file_with_no_published_hash_is_checked_by_content(real, monkeypatch):
    content = Path(os.environ["IHSBENCH_MIRROR"], "w4a").read_bytes()
    Path("copies").mkdir()
    Path("copies/w4a").write_bytes(content.replace(b":1", b":2", 1))
    monkeypatch.setenv("IHSBENCH_MIRROR", "copies")
    monkeypatch.setenv("IHSBENCH_DATA", "other")
    with pytest.raises(ib.DatasetUnavailable, match="not the expected ones"):
        ib.load("w4a")


@pytest.fixture
def openml_server(server, monkeypatch):
    monkeypatch.setattr(openml_source, "API", f"{server.url}/api/data")

    def serve(arff, target, **more):
        about = {"default_target_attribute": target} | more
        about |= {"url": f"{server.url}/file", "md5_checksum": hashlib.md5(arff).hexdigest()}
        reply = json.dumps({"data_set_description": about}).encode()
        server.routes |= {"/api/data/5": reply, "/file": arff}

    return serve


def test_a_description_as_openml_sent_it(openml_server):
    """scikit-learn ships recorded replies. This one names a row id and three columns to ignore."""
    folder = Path(sklearn.__file__).parent / "datasets/tests/data/openml/id_40966"
    reply = json.loads(gzip.decompress((folder / "api-v1-jd-40966.json.gz").read_bytes()))
    names = ["MouseID", "u", "class", "Genotype", "Treatment", "Behavior"]
    head = "@relation r\n" + "".join(f"@attribute {name} real\n" for name in names)
    openml_server(f"{head}@data\n1,2,3,4,5,6\n".encode(), "", **reply["data_set_description"])
    assert [x.tolist() for x in ib.load("openml:5")] == [[[2]], [3]]


def test_a_cached_description_of_format_1_needs_no_server(server):
    about = {"format": 1, "url": server.url, "checksum": None, "targets": "u", "unused": []}
    cache.data_dir().mkdir()
    (cache.data_dir() / "openml-5.json").write_text(json.dumps(about | {"status": "active"}))
    arff = "@relation r\n@attribute u real\n@attribute y real\n@data\n1,2\n"
    (cache.data_dir() / "openml-5.arff").write_text(arff)
    assert ib.load("openml:5")[1].tolist() == [1] and not server.asked


def test_openml(openml_server, server):
    head = b"@relation r\n@attribute y real\n@attribute u real\n@attribute c {p,q}\n@data\n"
    openml_server(head + b"1,2,p\n3,?,q\n5,4,q\n", "y")
    for _ in range(2):
        A, b = ib.load("openml:5")
        assert A.tolist() == [[2, 1, 0], [3, 0, 1], [4, 0, 1]] and b.tolist() == [1, 3, 5]
    assert server.asked == ["/api/data/5", "/file"]


def test_openml_classes_written_as_digits(openml_server):
    head = b"@relation r\n@attribute u real\n@attribute y {0,1,2}\n@data\n"
    openml_server(head + b"1,2\n3,0\n5,2\n4,1\n", "y")
    assert ib.load("openml:5")[1].tolist() == [1, -1, 1, -1]


def test_openml_lists_of_targets_and_ignored_columns(openml_server):
    head = "@relation r\n" + "".join(f"@attribute {name} real\n" for name in "uijyz")
    arff = f"{head}@data\n1,2,3,4,5\n6,7,8,9,10\n".encode()
    openml_server(arff, "y,z", ignore_attribute='"i","j"')
    for target, b in ((None, [4, 9]), ("z", [5, 10])):
        assert [x.tolist() for x in ib.load("openml:5", target=target)] == [[[1], [6]], b]


def test_openml_falls_back_on_the_files_own_labels(openml_server):
    head = "@relation 'r: -C 2'\n" + "".join(f"@attribute {name} real\n" for name in "yzu")
    openml_server(f"{head}@data\n1,2,3\n4,5,6\n".encode(), "")
    assert [x.tolist() for x in ib.load("openml:5")] == [[[3], [6]], [1, 4]]


def test_openml_gives_one_dataset_whatever_the_age_of_the_cache(openml_server, server, capsys):
    from ihsbench.datasets import cache
    from ihsbench.sketches.stream import derive
    from ihsbench.tables.dataset import Dataset

    older = Dataset(np.ones((2, 2)), np.array([3.0, 6]), "column 'v', the last")
    cache.cached(f"openml/5-{derive(None, (), 'error', 'error'):x}", lambda: older)
    assert ib.load("openml:5")[1].tolist() == [3, 6]  # The server does not have it yet.
    assert "an older ihsbench" in capsys.readouterr().err
    head = "@relation 'r: -C 2'\n" + "".join(f"@attribute {name} real\n" for name in "yzv")
    openml_server(f"{head}@data\n1,2,3\n4,5,6\n".encode(), "")
    assert ib.load("openml:5")[1].tolist() == [1, 4]


def test_openml_dates_and_a_declared_question_mark(openml_server, server):
    head = '@relation r\n@attribute d date "dd/MM/yyyy"\n@attribute s {?,F,M}\n@attribute y real\n'
    openml_server(f"{head}@data\n02/01/1970,F,1\n03/01/1970,?,2\n".encode(), "y")
    assert ib.load("openml:5")[0].tolist() == [[1, 1], [2, 0]]
    assert server.asked.count("/file") == 1


def test_a_deactivated_dataset_warns_and_needs_the_server_once(openml_server, server, capsys):
    arff = b"@relation r\n@attribute u real\n@attribute y real\n@data\n1,2\n"
    openml_server(arff, "y", status="deactivated")
    ib.load("openml:5")
    server.routes.clear()
    assert ib.load("openml:5", target="u")[1].tolist() == [1]
    assert capsys.readouterr().err.count("deactivated") == 2


def test_certificate_and_proxy_failures_are_named(server, monkeypatch):
    monkeypatch.setattr(catalogue, "SUITESPARSE", server.url.replace("http", "https"))
    with pytest.raises(ib.DatasetUnavailable, match="certificate"):
        ib.load("suitesparse:G/m")
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("https_proxy", server.url)
    with pytest.raises(ib.DatasetUnavailable, match="the proxy failed"):
        ib.load("suitesparse:G/m")


@pytest.mark.parametrize(("reply", "cause"), [(412, "HTTP 412"), (PAGE, "not OpenML's")])
def test_openml_failures(openml_server, server, reply, cause):
    server.routes["/api/data/6"] = reply
    with pytest.raises(ib.DatasetUnavailable, match=cause):
        ib.load("openml:6")
    assert kept() == []


def test_a_web_page_is_not_kept_for_a_file_with_no_hash(server, monkeypatch):
    monkeypatch.setattr(catalogue, "SUITESPARSE", server.url)
    server.routes["/MM/G/m.tar.gz"] = PAGE
    with pytest.raises(ib.DatasetUnavailable, match="cannot be had"):
        ib.load("suitesparse:G/m")
    assert kept() == []


def test_recorded_openml_files(openml_server, samples, monkeypatch):
    openml_server((samples / "openml/2_dataset.arff").read_bytes(), "class")
    A, b = ib.load("openml:5")
    assert len(A) == 898 and np.isfinite(A).all() and np.sum(b == 1) == 684
    monkeypatch.setenv("IHSBENCH_DATA", "other")
    openml_server((samples / "openml/minus1_dataset.arff").read_bytes(), "class")
    assert ib.load("openml:5", text="drop")[0].shape == (2, 20000)


def test_a_cache_of_format_1_still_opens():
    """Written here from the documented layout, and not by the package."""
    cache.parsed_path("w8a").parent.mkdir(parents=True)
    A, b = np.eye(2), np.ones(2)
    fingerprint = hashlib.sha256(b"(2, 2)" + A.tobytes() + b.tobytes()).hexdigest()
    about = '{"target": "t", "columns": null, "first_column": 1, "notes": []}'
    file = cache.data_dir() / "parsed/w8a.v1.npz"
    np.savez(file, A=A, b=b, shape=(2, 2), about=about, fingerprint=fingerprint)
    assert ib.load("w8a")[0].tolist() == A.tolist()


@pytest.mark.parametrize(
    ("name", "shape", "nonzeros", "mean"),
    [
        ("fashion-mnist", (60000, 784), 23423502, 4.5),
        ("blog", (52397, 280), None, 6.76472),
        ("news20", (15935, 62061), 1272569, (2 * 7951 - 15935) / 15935),
        ("flights", (327346, 4544), 1964076, 6.89538),
        ("covtype", (581012, 54), None, 2.05147),
        ("fremtpl2", (678013, 330), 9 * 678013, 36102 / 678013),
        ("fremtpl2-severity", (26444, 329), 8 * 26444, 59909216.5 / 26444),
    ],
)
def test_the_everyday_datasets(real, name, shape, nonzeros, mean):
    A, b = ib.load(name)
    assert A.shape == shape and b.mean() == pytest.approx(mean, abs=1e-5)
    assert nonzeros is None or (A != 0).sum() == nonzeros


def test_covtype_kernel_is_a_gaussian_kernel_on_standardised_rows():
    rng = np.random.default_rng(0)
    whole = Dataset(rng.normal(50, [1, 9, 900], (40, 3)), np.arange(40.0) % 7, "")
    made, z = readers.covtype_kernel(whole, 40, 40), scale(whole.A)
    np.testing.assert_allclose(np.sort(made.A, None), np.sort(rbf_kernel(z, gamma=1 / 32), None))
    assert np.allclose(made.A.diagonal(), 1) and np.sum(made.b == 1) == np.sum(whole.b == 2)

import pytest

from femgpd_dask.redact import redact, remember


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("see ftp://me:p@ss@host/a.csv.", "see ftp://***@host/a.csv."),
        ("https://h/a?X-Amz-Signature=abc&year=2001", "https://h/a?X-Amz-Signature=***&year=2001"),
        ("('https://h/a?api_key=abc')", "('https://h/a?api_key=***')"),
        ("s3://bucket/a@b.zarr is what?", "s3://bucket/a@b.zarr is what?"),
    ],
)
def test_urls(text, shown):
    assert redact(text) == shown


def test_a_remembered_secret_is_hidden_wherever_it_appears():
    remember({"client_kwargs": {"aws_secret_access_key": "t0p-s3cret", "region_name": "eu-west-1"}})
    remember(["https://me:pa%24%24w0rd@host", {"token": "anon"}])
    assert redact("t0p-s3cret pa$$w0rd eu-west-1 anon") == "*** *** eu-west-1 anon"

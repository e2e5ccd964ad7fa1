from tests.support.command import windwatch


def test_version_is_printed():
    assert windwatch("--version").stdout.startswith("windwatch 0.")


def test_unknown_command_is_a_wrong_call():
    assert windwatch("nonsense").returncode == 2

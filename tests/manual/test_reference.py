from tools.generate_reference import FOLDER, pages


def test_the_reference_is_that_of_the_code():
    """If this fails, run ``make api``."""
    expected = pages()
    assert {path: path.read_text("utf-8") for path in expected} == expected
    assert set((FOLDER / "commands").iterdir()) <= set(expected)

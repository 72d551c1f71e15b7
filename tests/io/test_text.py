import re

import numpy as np
import pytest

from pcdoa import InputError


def long_rows(X, first=0):
    return [(k + first, m + first, X[m, k].real, X[m, k].imag) for k in range(12) for m in range(8)]


def table(rows, separator=",", header=None):
    return "\n".join(separator.join(map(str, row)) for row in ([header] if header else []) + list(rows)) + "\n"


def long(X, separator=","):
    return table(long_rows(X), separator, ("subarray", "sensor", "re", "im"))


def matrix(X, form="{0.real}{0.imag:+}i", separator=","):
    return table([[form.format(value) for value in row] for row in X], separator)


SAME = {
    "long": long,
    "long, shuffled": lambda X: table(long_rows(X, 1)[::-1], header=("Sub-array", "Element", "I", "Q")),
    "long, no header": lambda X: table(long_rows(X), "\t"),
    "long, comment header": lambda X: "# " + long(X, " "),
    "long, labels": lambda X: table(
        [(f"S{k}", *rest) for k, *rest in long_rows(X)], header=("drone", "ch", "re", "im")
    ),
    "long, row numbers": lambda X: table(
        [(n, *row) for n, row in enumerate(long_rows(X))], header=("", "k", "m", "re", "im")
    ),
    "long, dB": lambda X: table(
        [(k, m, 20 * np.log10(abs(X[m, k])), np.angle(X[m, k], True)) for k, m, *_ in long_rows(X)],
        header=("subarray", "sensor", "Magnitude [dB]", "Phase (°)"),
    ).encode("cp1252"),
    "byte-order mark": lambda X: long(X).encode("utf-8-sig"),
    "UTF-16": lambda X: long(X, "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda X: long(X).encode("utf-16-be"),
    "decimal commas": lambda X: ("Empfänger 3;;;\n;;;\n" + long(X, ";").replace(".", ",")).encode("cp1252"),
    "quoted decimal commas": lambda X: table([[f'"{v}"'.replace(".", ",") for v in row] for row in long_rows(X)]),
    "titles, blanks, footer": lambda X: (
        "Run 7\n2026\n\n% made by hand\n" + long(X).replace("\n3,0", "\n\n3,0") + "End\n"
    ),
    "MATLAB": matrix,
    "MATLAB display": lambda X: matrix(X, "{0.real} {0.imag:+}i", "   ").replace(" +", " + ").replace("e + ", "e+"),
    "savetxt": lambda X: matrix(X, " ({0.real:.18e}{0.imag:+.18e}j)", " "),
    "j first": lambda X: matrix(X, "{0.real}+j{0.imag}").replace("+j-", "-j"),
    "unicode minus": lambda X: matrix(X, separator=";").replace("-", "−"),
    "title in JSON": lambda X: '{"run": 7}\n' + matrix(X),
    "numbered columns in another order": lambda X: table(X[:, ::-1], header=[f"sub{k}" for k in range(12)][::-1]),
    "data frame": lambda X: table([(m, *row) for m, row in enumerate(X)], header=("", *range(12))),
    "named columns": lambda X: table(X, header=[f"sub{k}" for k in range(12)]),
    "wide pairs": lambda X: table(
        np.ascontiguousarray(X).view(float), header=[f"{p}{k}" for k in range(12) for p in ("re", "im")]
    ),
}


@pytest.mark.parametrize("kind", SAME)
def test_kinds_of_the_same_table(opened, X, kind):
    assert opened(SAME[kind](X), spacing=0.5).X[0] == pytest.approx(X)


def test_columns_of_positions_and_frequency(opened, X):
    rows = [(k * 400 + m * 10, 14.9896229, re, im) for k, m, re, im in long_rows(X)]
    found = opened(table(rows, header=("Position (mm)", "Frequency (GHz)", "re", "im")))
    assert found.X[0] == pytest.approx(X) and found.xi == pytest.approx(20 * np.arange(12))


def test_blocks_are_snapshots_and_a_real_first_column_is_positions(opened, X):
    assert pytest.approx(np.stack([X, 2 * X, 3 * X])) == opened("\n".join(matrix(X * t) for t in (1, 2, 3))).X
    found = opened(table([(0.45 * m, *row) for m, row in enumerate(X)]))
    assert found.X[0] == pytest.approx(X) and found.eta[1] == pytest.approx(0.45)


def test_snapshot_column(opened, X):
    rows = [(t, *row) for t in (0.0, 0.1) for row in long_rows(X * (1 + t))]
    assert (
        pytest.approx(np.stack([X, 1.1 * X]))
        == opened(table(rows, header=("time", "subarray", "sensor", "re", "im"))).X
    )


def test_thousands_marks_are_asked_about(opened, X):
    whole = (X * 1000).round()
    text = table([(k, m, f"{int(a):,}", f"{int(b):,}") for k, m, a, b in long_rows(whole)], ";")
    with pytest.raises(InputError, match="--decimal"):
        opened(text)
    assert opened(text, decimal="point").X[0] == pytest.approx(whole)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text.replace("\n2,3,", "\n2,3,oops"), "Line 21"),
        (lambda text: text.replace("\n2,3,", "\n2,3,7,"), "Line 21 has 5 values"),
        (lambda text: text.replace("\n2,3,", "\n2,2,"), "2 rows for sensor 2, subarray 2"),
        (lambda text: text[: text.rindex("\n11,7")], "0 rows for sensor 7, subarray 11"),
        (lambda text: re.sub(r"-([\d.]+)", r"(\1)", text), r"Line \d+ has “\("),
        (lambda text: text + "".join(f"{k},0,1,1\n" for k in range(12, 2000)), "2,000 subarrays"),
        (lambda text: "1," * 100_001, "limit of 100,000"),
        (lambda text: text.replace("\n2,3,", "\n2,3," + "1" * 100_000 + "x"), "Line 21"),
        (lambda text: "Dear colleague,\nthe data follows tomorrow.", "no table of numbers"),
        (lambda text: b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a .npz"),
        (lambda text: "", "empty"),
    ],
)
def test_damage_is_named_and_never_skipped(opened, X, spoil, cause):
    with pytest.raises(InputError, match=cause):
        opened(spoil(long(X)))


@pytest.mark.parametrize(
    "form",
    [
        "{t},{m},{re},{im}",
        "{t};{m};{comma_re};{comma_im}",
        '"{t}","{m}","{comma_re}","{comma_im}"',
        "{t} mic{m} {re} {im}",
        "{t}\t{m}\t{re}{im:+}i\t",
    ],
)
def test_long_tables_read_the_same_in_every_piece(opened, rows, form):
    separator = next(one for one in ";\t, " if one in form)
    lines = [separator.join(["snapshot", "antenna", *(["value"] if form.endswith("\t") else ["i", "q"])])]
    for (t, m), value in np.ndenumerate(rows[:300]):
        commas = {"comma_re": str(value.real).replace(".", ","), "comma_im": str(value.imag).replace(".", ",")}
        lines.append(form.format(t=t, m=m, re=value.real, im=value.imag, **commas).strip())
    assert opened("\n".join(lines), spacing=0.5).X[..., 0] == pytest.approx(rows[:300])
    lines[1500] += "x"
    with pytest.raises(InputError, match="Line 1501"):
        opened("\n".join(lines))

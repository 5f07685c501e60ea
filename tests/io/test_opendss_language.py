"""Scripts in every style of the language, against the engine running them unedited."""

import random

import pytest

import oidg
from opendss_engine import assert_solves_as_written

#: Each word, and the fewest of its letters that the engine still takes for it.
SHORTEST = {"edit": 1, "redirect": 3, "compile": 3, "select": 3, "batchedit": 3, "disable": 3}
SHORTEST |= {"calcvoltagebases": 4, "length": 3, "linecode": 5, "model": 2, "loadmult": 6}
#: With these limits, the engine keeps a load's model at every voltage that occurs.
WIDE = "vminpu=0.5 vlowpu=0.4 vmaxpu=1.5"


class Writer:
    """Writes a random feeder, and then changes it in random ways and styles."""

    def __init__(self, seed, folder):
        self.rng, self.folder, self.count = random.Random(seed), folder, 0

    def word(self, word):
        cut = word[: self.rng.randint(SHORTEST.get(word, len(word)), len(word))]
        return "".join(self.rng.choice([letter, letter.upper()]) for letter in cut)

    def fresh(self, prefix):
        self.count += 1
        return f"{prefix}{self.count}"

    def perhaps_variable(self, text, lines):
        if self.rng.random() < 0.6:
            return text
        name = self.fresh("@v")
        lines.append(f"{self.word('var')} {name}={text}")
        return self.word(name)

    def pairs(self, values, lines):
        texts = []
        for name, value in values.items():
            if isinstance(value, float) and self.rng.random() < 0.3:
                text = self.rng.choice(["({} 2 /)", '"{} 0.5 *"']).format(2 * value)
            else:
                text = self.perhaps_variable(str(value), lines)
            texts.append(self.word(name) + self.rng.choice(["=", " = "]) + text)
        return self.rng.choice([" ", ", ", "\t"]).join(texts)

    def change(self, target, **values):
        lines, w = [], self.word
        name, pairs = self.perhaps_variable(w(target), lines), self.pairs(values, lines)
        styles = [
            [f"{w('edit')} {name} {pairs}"],
            [f"{w('edit')} object={name} {pairs} ! kw=1"],
            [f"{w(target)}.{pairs}"],
            [f"{w('select')} {name}", f"{self.rng.choice(['~', 'more', 'M'])} {pairs}"],
            [f"? {target}.enabled", f"{pairs} // kw=1"],
            [f"{w('batchedit')} {target.replace('.', '.^')}$ {pairs}"],
        ]
        return lines + self.rng.choice(styles)

    def perhaps_included(self, lines):
        if self.rng.random() < 0.6:
            return lines
        name, own = self.fresh("part") + ".dss", []
        (self.folder / name).write_text("\n".join(lines), newline=self.rng.choice(["\n", "\r\n"]))
        command = self.word(self.rng.choice(["redirect", "compile"]))
        name = self.perhaps_variable(name, own)
        return [*own, f"{command} {name}"]

    def master(self):
        rng, w = self.rng, self.word
        lines = [
            f"{w('new')} {w('circuit')}.c bus1=b0 basekv=12.47 pu=1.03",
            "new linecode.c r1=0.3 x1=0.4 r0=0.6 x0=1.2 units=km",
        ]
        for bus in range(1, 6):
            own = []
            ends = {"bus1": f"b{rng.randrange(bus)}", "bus2": f"b{bus}", "linecode": "c"}
            own.append(f"{w('new')} {w('line')}.l{bus} {self.pairs(ends, own)}")
            own.append(f"{w('new')} {w('load')}.d{bus} 1 B{bus}.{rng.randint(1, 3)} 7.2 200 0.9")
            lines += self.perhaps_included([*own, f"~ {WIDE}"])
        for _ in range(8):
            bus, kw = rng.randint(1, 5), round(rng.uniform(50, 600), 1)
            own = self.change(f"load.d{bus}", kw=kw, model=rng.choice([1, 2, 3, 5]))
            own += self.change(f"line.l{bus}", length=round(rng.uniform(0.3, 3), 2))
            own += rng.choice(
                [
                    [f"{w('set')} {w('loadmult')}={rng.uniform(0.5, 1.2):.2f}"],
                    [f"{w('disable')} load.d{rng.randint(2, 5)}"],
                    ["/* not this:", "edit load.d1 kw=9000 */"],
                    [w("solve")],
                ]
            )
            lines += self.perhaps_included(self.perhaps_included(own))
        lines += ["set voltagebases=[12.47]", w("calcvoltagebases")]
        (self.folder / "master.dss").write_text("\n".join(lines))
        return self.folder / "master.dss"


@pytest.mark.parametrize("seed", range(12))
def test_a_script_in_any_style_is_solved_as_the_engine_solves_it(seed, tmp_path):
    path = Writer(seed, tmp_path).master()
    assert_solves_as_written(oidg.load_feeder(path), path)

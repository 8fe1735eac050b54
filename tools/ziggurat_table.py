"""Print src/epicore/include/epicore/ziggurat_table.h."""

import mpmath as mp

LAYERS = 256


def edges(tail: mp.mpf) -> list[mp.mpf]:
    """Return the widths of layers of equal area under exp(-x), the lowest ending at `tail`."""
    area = (tail + 1) * mp.exp(-tail)
    widths = [tail + 1, tail]
    while len(widths) <= LAYERS:
        widths.append(-mp.log(mp.exp(-widths[-1]) + area / widths[-1]))
    return widths


def main() -> None:
    mp.mp.dps = 50
    tail = mp.findroot(lambda x: edges(x)[-1], (mp.mpf("7.69712"), mp.mpf("7.69713")))
    widths = [repr(float(x)) for x in edges(tail)[:-1]] + ["0.0"]
    print(
        "/* Widths of 256 layers of equal area under exp(-x). Made by tools/ziggurat_table.py. */"
    )
    print("#ifndef EPICORE_ZIGGURAT_TABLE_H\n#define EPICORE_ZIGGURAT_TABLE_H\n")
    print(f"static const double epi_ziggurat_width[{LAYERS + 1}] = {{")
    for start in range(0, len(widths), 4):
        print("    " + ", ".join(widths[start : start + 4]) + ",")
    print("};\n\n#endif")


if __name__ == "__main__":
    main()

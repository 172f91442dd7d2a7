"""Prints lstm_torch.h: PyTorch's logits for the networks of lstm.c. Needs python3-torch.

    python3 tests/policy/record_torch.py > tests/policy/lstm_torch.h
"""

import math

import torch

BATCH, STEPS = 32, 20
SHAPES = [(9, 1, 16), (1, 1, 16), (3, 2, 5), (9, 2, 37), (9, 2, 256)]


def pattern(first: int, count: int) -> torch.Tensor:
    """As pattern() in lstm.c."""
    values = [(i * i * 31 + i * 7919) % 10007 / 10007 for i in range(first, first + count)]
    return torch.tensor(values, dtype=torch.float64)


def logits(inputs: int, layers: int, width: int) -> list[float]:
    lstm = torch.nn.LSTM(inputs, width, layers).double()
    dense = torch.nn.Linear(width, 1).double()
    taken = 0

    def take(rows: int, columns: int) -> torch.Tensor:
        nonlocal taken
        values = pattern(taken, rows * columns).reshape(rows, columns)
        taken += rows * columns
        return (2 * values - 1) * 3 / math.sqrt(width)

    for layer in range(layers):
        matrix = take(4 * width, width + (width if layer else inputs) + 1)
        getattr(lstm, f"weight_hh_l{layer}").copy_(matrix[:, :width])
        getattr(lstm, f"weight_ih_l{layer}").copy_(matrix[:, width:-1])
        getattr(lstm, f"bias_ih_l{layer}").copy_(matrix[:, -1])
        getattr(lstm, f"bias_hh_l{layer}").zero_()
    dense.weight.copy_(take(1, width))
    dense.bias.copy_(take(1, 1)[0])
    sequences = pattern(0, STEPS * inputs * BATCH).reshape(STEPS, inputs, BATCH).transpose(1, 2)
    return [float(logit) for logit in dense(lstm(sequences)[0][-1])]


def main() -> None:
    torch.set_grad_enabled(False)
    print(f"/* Written by record_torch.py, with PyTorch {torch.__version__}. */")
    print("/* clang-format off */")
    print("static const struct {\n    struct lstm_shape shape;\n    float logits[LSTM_BATCH];")
    print("} TORCH[] = {")
    for shape in SHAPES:
        print("    {{%d, %d, %d}, {" % shape)
        values = logits(*shape)
        for first in range(0, BATCH, 8):
            print(" " * 7, " ".join(f"{value:.6f}," for value in values[first:first + 8]))
        print("    }},")
    print("};")


if __name__ == "__main__":
    main()

"""A kernel as text: a formula, JSON, or C for fixed-point arithmetic."""

import json
import re
import sys
import textwrap
from fractions import Fraction

from ._families import Kernel

JSON_VERSION = 1

_CREDIT = (
    "Pavel Holoborodko's smooth noise-robust differentiators:",
    "http://www.holoborodko.com/pavel/numerical-methods/numerical-derivative/"
    "smooth-low-noise-differentiators/",
)


def as_formula(kernel: Kernel) -> str:
    """Return the formula, in ASCII so that it can be pasted anywhere, with its error and gain."""
    _check_printable(kernel)
    terms = [
        f"{'-' if tap < 0 else '+'} {'' if abs(tap) == 1 else f'{abs(tap)}*'}f[{offset}]"
        for tap, offset in zip(kernel.numerators, kernel.offsets, strict=True)
        if tap
    ]
    total = re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms))
    divisors = [str(kernel.denominator)] * (kernel.denominator != 1) + _step(kernel.order)
    divisor = f"({'*'.join(divisors)})" if len(divisors) > 1 else "".join(divisors)
    right = f"({total}) / {divisor}" if divisor else total

    coefficient, power, derivative = kernel.error_term
    error = " * ".join([str(coefficient), *_step(power), _prime(derivative)])
    band = kernel.family == "bandpass"
    return (
        f"{_summary(kernel)}\n\n"
        f"{'y' if band else _prime(kernel.order)}(0) = {right}\n\n"
        "f[k] is the sample k steps of h ahead.\n"
        f"{'Output on slow signals' if band else 'Leading error'}: {error if coefficient else 0}\n"
        f"White-noise gain: {' / '.join([f'{kernel.noise_gain:.4g}', *_step(kernel.order)])}\n"
    )


def as_json(kernel: Kernel) -> str:
    """Return a JSON object with one field on each line."""
    _check_printable(kernel)
    coefficient, power, derivative = kernel.error_term
    fields = {
        "version": JSON_VERSION,
        "family": kernel.family,
        "size": kernel.size,
        "order": kernel.order,
        "degree": kernel.degree,
        "causal": kernel.causal,
        "offsets": kernel.offsets,
        "numerators": kernel.numerators,
        "denominator": kernel.denominator,
        "weights": kernel.weights.tolist(),
        "noise_gain": kernel.noise_gain,
        "error_term": {"coefficient": str(coefficient), "power": power, "derivative": derivative},
    }
    lines = (f'  "{key}": {json.dumps(value)}' for key, value in fields.items())
    return "{\n" + ",\n".join(lines) + "\n}\n"


def as_c(kernel: Kernel, *, name: str | None = None, shift: int | None = None) -> str:
    """Return a C99 header with integer taps, their shift, and a function that applies them."""
    if name is None:
        name = f"{kernel.family}{kernel.size}{'_causal' * kernel.causal}_d{kernel.order}"
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
        raise ValueError(f"name must be a letter, then letters, digits or _, got {name!r}")
    taps, shift = fixed_point(kernel, shift)
    pairs = zip(taps, kernel.fractions, strict=True)
    error = max(abs(Fraction(tap, 1 << shift) - exact) for tap, exact in pairs)
    accuracy = (
        f"The taps are rounded, each by at most {float(error):.1e}, and keep their exact sum."
        if error
        else "The taps are exact."
    )
    macro = name.upper()
    comment = [
        _summary(kernel),
        *_CREDIT * (kernel.family in {"smooth", "bandpass"}),
        "",
        " / ".join([f"result = {name}_sum(window)", f"2^{macro}_SHIFT", *_step(kernel.order)]),
        f"window[i] is the sample {macro}_FIRST_OFFSET + i steps of h ahead: oldest first.",
        accuracy,
        "The sum cannot overflow. Shifting it right drops the result's fraction.",
    ]
    newline = "\n"
    values = textwrap.wrap(", ".join(map(str, taps)), 76, break_on_hyphens=False)
    return f"""\
/* {f"{newline} * ".join(comment).replace(f" {newline}", newline)}
 */
#ifndef {macro}_H
#define {macro}_H

#include <stdint.h>

#define {macro}_SIZE {kernel.size}
#define {macro}_FIRST_OFFSET ({kernel.offsets[0]})
#define {macro}_SHIFT {shift}

static const int32_t {name}_taps[{macro}_SIZE] = {{
    {f"{newline}    ".join(values)}
}};

static inline int64_t {name}_sum(const int32_t *window)
{{
    int64_t sum = 0;
    for (int i = 0; i < {macro}_SIZE; i++)
        sum += (int64_t){name}_taps[i] * window[i];
    return sum;
}}

#endif
"""


def fixed_point(kernel: Kernel, shift: int | None = None) -> tuple[list[int], int]:
    """Return integer taps and the power of two that divides them.

    Their magnitudes add up to less than 2³¹, so 32-bit samples never overflow a 64-bit sum.
    Without `shift` they are exact if that is possible, and else as fine as that bound allows.
    """
    gain = Fraction(sum(map(abs, kernel.numerators)), kernel.denominator)
    # Rounding adds up to a half for each tap, and restoring the sum as much again.
    finest = min(62, int((2**31 - 1 - kernel.size) / gain).bit_length() - 1)
    if finest < 0:
        raise ValueError("these taps are too large for 32 bits; lower the degree or the order")
    if shift is None:
        binary = kernel.denominator.bit_count() == 1
        shift = min(kernel.denominator.bit_length() - 1, finest) if binary else finest
    elif shift > finest:
        raise ValueError(f"shift must be at most {finest} to fit 32 bits, got {shift}")

    taps = [round(Fraction(n << shift, kernel.denominator)) for n in kernel.numerators]
    if not any(taps):
        raise ValueError(f"shift {shift} rounds every tap to 0; try {finest}")
    # A constant must still give exactly 0, or itself.
    taps[kernel.offsets.index(0)] += ((kernel.order == 0) << shift) - sum(taps)
    return taps, shift


def _summary(kernel: Kernel) -> str:
    return (
        f"{kernel.family} kernel: size {kernel.size}, order {kernel.order}, "
        f"degree {kernel.degree}, {'causal' if kernel.causal else 'centred'}"
    )


def _prime(order: int) -> str:
    return "f" + "'" * order if order <= 3 else f"f^({order})"


def _step(power: int) -> list[str]:
    return [] if power == 0 else ["h" if power == 1 else f"h^{power}"]


def _check_printable(kernel: Kernel) -> None:
    limit = sys.get_int_max_str_digits()
    error = kernel.error_term.coefficient
    numbers = (kernel.denominator, *kernel.numerators, error.numerator, error.denominator)
    if limit and max(map(abs, numbers)) >= 10**limit:
        raise ValueError(f"the exact taps have more than {limit} digits; lower the size or order")

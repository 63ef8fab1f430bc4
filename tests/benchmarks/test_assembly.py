import pytest

from benchmarks.assembly import sweeps, vectorised
from segstream.core import OPTIONS

AVX512 = ["vmulpd %zmm0, %zmm1, %zmm2", "vcmpltpd %zmm2, %zmm3, %k0", "kortestd %k0, %k0"]
AVX2 = ["vmulpd (%rdi), %ymm1, %ymm2", "vcmpltpd %ymm2, %ymm3, %ymm4", "vmovmskpd %ymm4, %eax"]
SCALAR = ["vmulsd %xmm0, %xmm1, %xmm2", "vaddsd %xmm2, %xmm3, %xmm3", "vucomisd %xmm3, %xmm4"]
MASKED_SUM = [*AVX512[:2], "vaddpd %zmm2, %zmm4, %zmm4 {%k0}"]


def listing(*blocks):
    return "".join(
        f".LBB0_{number}:\n" + "".join(f"\t{line}\n" for line in block)
        for number, block in enumerate(blocks)
    )


def test_a_sweep_is_a_block_that_reads_the_mask_of_a_vector_comparison():
    found = sweeps(listing(SCALAR, AVX512, MASKED_SUM, AVX2 + SCALAR[:1]))
    assert found == [{"zmm": 1}, {"ymm": 1, "scalar": 1}]


@pytest.mark.parametrize(("last", "found"), [(AVX512, 8), (SCALAR, 7), (AVX512 + SCALAR, 7)])
def test_each_similarity_needs_a_vectorised_sweep_in_both_precisions(last, found):
    count, single = len(OPTIONS["similarity"].choices), [x.replace("pd", "ps") for x in AVX512]
    others = [single] * count + [AVX512] * (count - 1)
    assert vectorised(listing(*others, last)).value == found

import pytest
import torch
from torch.nn.functional import cross_entropy

from lulcnet.training.losses import loss_of

LOSSES = ("cross_entropy", "dice", "focal")


@pytest.fixture
def batch():
    torch.manual_seed(0)
    return torch.randn(2, 3, 8, 8), torch.randint(-1, 3, (2, 8, 8))


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("value", [50.0, float("inf"), float("nan")])
def test_logits_under_unlabelled_pixels_change_nothing(batch, name, value):
    logits, mask = batch
    changed = logits.masked_fill((mask < 0)[:, None], value).requires_grad_()
    loss = loss_of([name], changed, mask)
    loss.backward()
    assert loss == loss_of([name], logits, mask)
    assert changed.grad.isfinite().all() and not changed.grad.movedim(1, -1)[mask < 0].any()


@pytest.mark.parametrize("name", LOSSES)
def test_a_wholly_unlabelled_batch_has_no_loss_and_no_gradient(batch, name):
    logits = batch[0].requires_grad_()
    loss = loss_of([name], logits, torch.full_like(batch[1], -1))
    loss.backward()
    assert loss == 0 and (logits.grad == 0).all()


def test_the_losses_are_what_their_definitions_say(batch):
    logits, mask = batch
    each = cross_entropy(logits, mask, ignore_index=-1, reduction="none")[mask >= 0]
    torch.testing.assert_close(loss_of(["cross_entropy"], logits, mask), each.mean())
    torch.testing.assert_close(loss_of(["focal"], logits, mask), ((1 - (-each).exp()) ** 2 * each).mean())
    # Even odds on two pixels of class 0 and one of class 1: Dice scores of 2/3.5 and 1/2.5.
    assert loss_of(["dice"], torch.zeros(3, 2), torch.tensor([0, 0, 1])) == pytest.approx(1 - (2 / 3.5 + 1 / 2.5) / 2)

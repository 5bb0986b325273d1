"""The parameters that `RVAEEnhancer.paper` and `RVAEEnhancer.fast` fill in."""

from typing import Any

FAST: dict[str, Any] = {
    "algorithm": "svi",
    "n_iter": 25,
    "kl_weight": 5.0,
    "step_decay": 18.0,
    "mask_smoothing": 0.7,
    "noise_margin_db": 1.5,
    "mask_exponent": 1.0,
}


def paper(model: object, algorithm: object) -> dict[str, Any]:
    """The published settings, which differ a little between models and algorithms."""
    frame_wise = model == "ffnn"
    return {
        "latent_dim": 16,
        "hidden_units": 128,
        "log_input": False,
        "decoder_skip": False,
        "normalization": "peak",
        "tuned_loss": False,
        "training_kl_weight": 1.0,
        "max_epochs": 500,
        "patience": 20,
        "batch_size": 128 if frame_wise else 32,
        "sequence_length": 1 if frame_wise else 50,
        "optimizer": "adam",
        "learning_rate": 1e-3,
        "augment": False,
        "encoder_noise": False,
        "n_iter": 100 if algorithm == "mcem" else 500,
        "nmf_rank": 8,
        "kl_weight": 1.0,
        "step_size": 1e-2 if algorithm == "peem" else None,  # which is 1e-2 for VEM on a published prior
        "step_decay": None,
        "gradient_steps": 10 if frame_wise else 1,
        "adam_betas": (0.9, 0.999),
        "noise_start": "random",
        "tuned_m_step": False,
        "update_gain": True,
        "fresh_draws": True,
        "mask_smoothing": 0.0,
        "noise_margin_db": 0.0,
        "mask_exponent": 1.0,
        "block_seconds": 60.0,
        "piece_frames": None,
    }

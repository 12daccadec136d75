"""The channels of the papers' experiments, as (taps, receivers, transmitters) or as tap powers."""

import numpy as np

# Chen and Wu, EURASIP Journal on Advances in Signal Processing 2012:139, section 4.
CHANNEL_A = np.array(
    [
        [[0.36 + 0.21j, 0.48 + 0.29j], [0.26 + 0.16j, 0.5 + 0.17j]],
        [[-0.49 - 0.36j, 0.93 + 0.06j], [0.88 + 1.30j, 0.87 + 0.68j]],
        [[0.73 - 0.14j, -0.13 - 0.27j], [0.29 - 0.4j, -0.44 - 0.55j]],
    ]
)

# The same with a first tap that is close to singular.
CHANNEL_B = np.array([[[0.48 + 0.24j, 0.32 + 0.12j], [0.24 + 0.13j, 0.18 + 0.06j]], *CHANNEL_A[1:]])

# Stands in for the 17-tap table of the repetition paper, whose values were not available.
REPETITION_POWERS = np.exp(-np.arange(17) / 4) / np.exp(-np.arange(17) / 4).sum()

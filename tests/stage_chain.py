"""Runs the receiver's stages with no scheduler."""

import numpy as np

import blindofdm as bo
from blindofdm.acquisition.estimators import ChannelStep, OffsetStep
from blindofdm.covariance import CovarianceAccumulator
from blindofdm.simulation import Channel, ChannelSettings
from blindofdm.stages.averaging import INTERVAL, CovarianceAveraging
from blindofdm.stages.channel_estimation import ChannelEstimation
from blindofdm.stages.decoding import Decoding
from blindofdm.stages.equalising import Equalising
from blindofdm.stages.framing import Deframing
from blindofdm.stages.offset import OffsetCorrection, OffsetEstimation
from blindofdm.stages.resolution import Resolution
from blindofdm.stages.synchronisation import Synchroniser


def through_channel(link, sent, receivers=1, **changes):
    settings = ChannelSettings("rayleigh-4", 22, 2.3, receivers=receivers, delay=3333, seed=1)
    channel = Channel(settings.replace(**changes), link.waveform, bo.Transmitter(link).power)
    return np.concatenate([channel.process(sent), channel.flush()], axis=1)


def run_stage(stage, items, tags=(), size=50_000):
    outputs = []
    for start in range(0, items.shape[1], size):
        inside = [tag for tag in tags if start <= tag.offset < start + size]
        outputs += stage.push(items[:, start : start + size], inside)
    outputs += stage.finish()
    made = [output.items for output in outputs] or [items[:, :0]]
    return np.concatenate(made, axis=1), [tag for output in outputs for tag in output.tags]


def run_stages(
    link,
    samples,
    method="auto",
    cfo_method="auto",
    size=50_000,
    interval=INTERVAL,
    equaliser="mmse",
    statuses=None,
    **resolver,
):
    """Return the packets, and the items and tags that each stage gives."""
    waveform, packets, trace = link.waveform, [], [(samples, [])]
    channel, resolution = ChannelStep(link.cells, method), Resolution(link, **resolver)
    resolution.on_report = None if statuses is None else statuses.append
    shortest = link.shortest_burst if link.framing == "burst" else 0
    for stage in (
        Synchroniser(waveform, len(samples), shortest_burst=shortest, announced=bool(link.mode)),
        OffsetEstimation(OffsetStep(waveform, cfo_method), 0.99),
        OffsetCorrection(waveform),
        CovarianceAveraging(
            CovarianceAccumulator(channel.statistic, 0.99, single=True),
            interval,
            channel.least_blocks,
        ),
        ChannelEstimation(channel),
        resolution,
        Deframing(waveform),
        Equalising(waveform, equaliser),
        Decoding(link, packets.extend),
    ):
        trace.append(run_stage(stage, *trace[-1], size))
    return packets, trace[1:]

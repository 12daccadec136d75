id: blindofdm_channel
label: MIMO Fading Channel
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: receivers
  label: Receivers
  dtype: int
  default: '1'
- id: profile
  label: Profile
  dtype: enum
  default: rayleigh
  options: [flat, peers, rayleigh, rayleigh-4, rayleigh-12, epa, eva, etu, gsm-urban, gsm-rural, tdl-a, tdl-b, tdl-c, tdl-d, tdl-e, taps]
- id: taps
  label: Taps
  dtype: raw
  default: '[1, 0, 0.4j, -0.2]'
  hide: ${ 'none' if profile == 'taps' else 'all' }
- id: delay_spread
  label: Delay spread (s)
  dtype: real
  default: 300e-9
  hide: ${ 'none' if str(profile).startswith('tdl') else 'all' }
- id: receive_correlation
  label: Receive correlation
  dtype: real
  default: '0'
  hide: ${ 'none' if receive_correlation else 'part' }
- id: transmit_correlation
  label: Transmit correlation
  dtype: real
  default: '0'
  hide: ${ 'none' if transmit_correlation else 'part' }
- id: snr_db
  label: SNR (dB)
  dtype: real
  default: '20'
- id: cfo
  label: Offset (spacings)
  dtype: real
  default: '0'
- id: doppler
  label: Doppler (Hz)
  dtype: real
  default: '0'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: 1e6
  hide: part
- id: delay
  label: Delay (samples)
  dtype: int
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part
- id: faults
  label: Radio faults
  dtype: raw
  default: '{}'
  hide: ${ 'none' if faults else 'part' }
- id: signal_power
  label: Signal power
  dtype: real
  default: '0'
  hide: ${ 'none' if signal_power else 'part' }
- id: report_interval
  label: Report interval
  dtype: int
  default: '100000'
  hide: part

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.transmitters(waveform) }

outputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(receivers) }
- {domain: message, id: truth, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.channel(${waveform}, receivers=${receivers},
    profile=${ taps if profile == 'taps' else repr(str(profile)) }, snr_db=${snr_db}, cfo=${cfo},
    doppler=${doppler}, sample_rate=${sample_rate}, delay=${delay}, seed=${seed}, faults=${faults},
    signal_power=${signal_power}, report_interval=${report_interval},
    delay_spread=${ delay_spread if str(profile).startswith('tdl') else None },
    receive_correlation=${receive_correlation}, transmit_correlation=${transmit_correlation})
  callbacks:
  - set_snr_db(${snr_db})
  - set_cfo(${cfo})
  - set_doppler(${doppler})

documentation: |-
  Multipath with Jakes fading, a carrier offset, noise and radio faults, from each transmit antenna to each receiver. The same seed gives the same samples.

  Waveform: the waveform variable, or a preset's name.
  Receivers: the number of receive antennas.
  Profile: the paths' delays and powers, or "taps" to give your own.
  Taps: shaped (taps,) or (taps, receivers, transmitters).
  Delay spread: the RMS delay spread of a tdl profile, in seconds.
  Receive correlation, Transmit correlation: of the two outer antennas at that end, from 0 to 1.
  SNR: received signal power over the noise power in the whole band.
  Offset: the carrier offset, in carrier spacings.
  Doppler: the largest Doppler shift. With 0 the channel stands still.
  Sample rate: turns the Doppler shift and the profile's delays into samples.
  Delay: samples of noise before the signal.
  Seed: chooses the channel and the noise.
  Radio faults: a dictionary such as {'clock_ppm': 50, 'dc_spur_db': -6, 'bits': 8}, with any fields of Faults: also echoes, impulses, a hopping tone and more.
  Signal power: the mean power of each input, from which the noise is set. 0 is that of the Blind OFDM Transmitter.
  Report interval: samples between messages on truth. In fast fading the receiver reports at the ends of frames, so the waveform's frame_length gives the truth of the same moments.

  truth: a dictionary of cfo, snr_db, response and position, for plots.

file_format: 1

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
  options: [flat, peers, rayleigh, rayleigh-4, rayleigh-12, epa, eva, etu, gsm-urban, gsm-rural, taps]
- id: taps
  label: Taps
  dtype: raw
  default: '[1, 0, 0.4j, -0.2]'
  hide: ${ 'none' if profile == 'taps' else 'all' }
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
  multiplicity: ${ blindofdm.waveform(waveform).waveform.transmitters }

outputs:
- dtype: complex
  multiplicity: ${ receivers }
- {domain: message, id: truth, optional: true}

asserts:
- ${ blindofdm.waveform(waveform) }
- ${ 1 <= receivers <= 64 }
- ${ snr_db >= -200 }
- ${ sample_rate > 0 and 0 <= doppler <= sample_rate / 2 }
- ${ delay >= 0 and seed >= 0 and signal_power >= 0 and report_interval >= 1 }
- ${ isinstance(faults, dict) }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.channel(${waveform}, receivers=${receivers},
    profile=${ taps if profile == 'taps' else repr(str(profile)) }, snr_db=${snr_db}, cfo=${cfo},
    doppler=${doppler}, sample_rate=${sample_rate}, delay=${delay}, seed=${seed}, faults=${faults},
    signal_power=${signal_power}, report_interval=${report_interval})
  callbacks:
  - set_snr_db(${snr_db})
  - set_cfo(${cfo})
  - set_doppler(${doppler})

documentation: |-
  Multipath with Jakes fading, a carrier offset, noise and radio faults, from each transmit antenna to each receiver. The same seed gives the same samples.

  Taps: shaped (taps,) or (taps, receivers, transmitters).
  SNR: received signal power over the noise power in the whole band.
  Delay: samples of noise before the signal.
  Radio faults: a dictionary such as {'clock_ppm': 50, 'dc_spur_db': -6, 'bits': 8}.
  Signal power: the mean power of each input, from which the noise is set. 0 is that of the Blind OFDM Transmitter.

  truth: a dictionary of cfo, snr_db, response and position, for plots.

file_format: 1

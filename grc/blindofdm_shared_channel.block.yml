id: blindofdm_shared_channel
label: Shared Channel
category: '[Blind OFDM]'
flags: [python, throttle]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: radios
  label: Radios
  dtype: int
  default: '2'
- id: profile
  label: Profile
  dtype: enum
  default: rayleigh
  options: [flat, peers, rayleigh, rayleigh-4, rayleigh-12, epa, eva, etu, gsm-urban, gsm-rural]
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
  default: 2e6
- id: delay
  label: Delay (s)
  dtype: real
  default: '0.01'
- id: own_db
  label: Own signal (dB)
  dtype: real
  default: '12'
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- dtype: complex
  multiplicity: ${ radios if radios in range(1, 17) else blindofdm.companion.ports(None) }

outputs:
- dtype: complex
  multiplicity: ${ radios if radios in range(1, 17) else blindofdm.companion.ports(None) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.shared_channel(${waveform}, radios=${radios}, profile='${profile}', snr_db=${snr_db},
    cfo=${cfo}, doppler=${doppler}, sample_rate=${sample_rate}, delay=${delay}, own_db=${own_db},
    seed=${seed})
  callbacks:
  - set_snr_db(${snr_db})

documentation: |-
  Simulated radios on one frequency. Each input is what one of them sends, and the output of that number is what it hears. A flowgraph may loop through this block, as stations need. It keeps to the sample rate, and on a slow computer waits for its inputs.

  Waveform: the waveform variable, or a preset's name, with one transmitter.
  Radios: how many share the channel.
  Profile: the delays and powers of the paths between any two. Each direction is drawn by itself.
  SNR: another radio's signal power over the noise power in the whole band. It may change while the flowgraph runs.
  Offset: the carrier offset one way, in carrier spacings. The other way has the opposite.
  Doppler: the largest Doppler shift. With 0 the channel stands still.
  Sample rate: the samples a second.
  Delay: from an input to the outputs.
  Own signal: by how much a radio hears itself above the others.
  Seed: chooses the paths and the noise.

file_format: 1

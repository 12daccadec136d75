id: blindofdm_receiver
label: Blind OFDM Receiver
category: '[Blind OFDM]'
flags: [python]

parameters:
- id: waveform
  label: Waveform
  dtype: raw
  default: "'default'"
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
- id: sample_rate
  label: Sample rate
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: link_rate
  label: Link rate
  dtype: real
  default: '0'
  hide: ${ 'none' if link_rate else 'part' }
- id: tune
  label: Tune (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if tune else 'part' }
- id: method
  label: Method
  dtype: string
  default: auto
  options: [auto, finite-alphabet, covariance-ml, cp-repetition, cp-block-matrix, grouping, zp-scm, zp-subspace, semi-blind, pilot-ls]
- id: method_options
  label: Method options
  dtype: raw
  default: '{}'
  hide: ${ 'none' if method_options else 'part' }
- id: cfo_method
  label: Offset method
  dtype: string
  default: auto
  options: [auto, prefix, null-carriers, esprit, esprit-ls, esprit-sls, covariance]
  hide: ${ 'part' if cfo_method == 'auto' else 'none' }
- id: cfo_options
  label: Offset options
  dtype: raw
  default: '{}'
  hide: ${ 'none' if cfo_options else 'part' }
- id: refine
  label: Refine
  dtype: bool
  default: 'True'
  hide: ${ 'part' if refine else 'none' }
- id: covariance_forgetting
  label: Covariance forgetting
  dtype: real
  default: '0.99'
  hide: ${ 'part' if refine else 'none' }
- id: interval
  label: Interval (blocks)
  dtype: int
  default: '0'
  hide: ${ 'all' if refine else 'none' }
- id: equaliser
  label: Equaliser
  dtype: string
  default: mmse
  options: [mmse, zf]
  option_labels: [MMSE, Zero forcing]
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0'
- id: long_search
  label: Long search
  dtype: bool
  default: 'False'
  hide: ${ 'none' if long_search else 'part' }
- id: also_format_1
  label: Also format 1
  dtype: bool
  default: 'False'
  hide: part
- id: length_tag
  label: Length tag
  dtype: string
  hide: ${ 'none' if length_tag else 'part' }
- id: report_interval
  label: Report interval
  dtype: int
  default: '100000'
  hide: part

inputs:
- dtype: complex
  multiplicity: ${ blindofdm.companion.ports(antennas) }

outputs:
- dtype: byte
  optional: true
- {domain: message, id: packets, optional: true}
- {domain: message, id: pdus, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: symbols, optional: true}
- {domain: message, id: lock, optional: true}

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.receiver(${waveform}, antennas=${antennas}, equaliser=${equaliser},
    forgetting=${forgetting}, length_tag=${length_tag}, report_interval=${report_interval},
    method=${method}, method_options=${method_options}, cfo_method=${cfo_method},
    cfo_options=${cfo_options}, refine=${refine}, covariance_forgetting=${covariance_forgetting},
    interval=${interval}, sample_rate=${sample_rate}, link_rate=${link_rate}, tune=${tune},
    long_search=${long_search}, also_format_1=${also_format_1})
  callbacks:
  - set_tune(${tune})
  - set_forgetting(${forgetting})
  - set_covariance_forgetting(${covariance_forgetting})

documentation: |-
  The whole blind receiver. It finds the signal, its timing, offset and channel, tracks them, and gives only packets that pass their check. If the flowgraph ends with no packet, it says why on standard error.

  Waveform: the waveform variable, or a preset's name.
  Antennas: the number of receive antennas.
  Sample rate: that of the input. It may stay 0 unless a link rate or a tuning is given.
  Link rate: the waveform's own rate, to which the input is converted. 0 takes the sample rate.
  Tune: the signal's centre, in hertz above the input's. It may be negative. Use it to keep the link away from a radio's DC spur. It can change while the flowgraph runs.
  Method: pick one, or type FILE.py:FUNCTION or the name of a registered method. A name that is not installed as an entry point needs an Import block for its module. auto is the fastest and the most robust.
  Method options: a dictionary of the method's own, such as {'repetition': 4} or {'order': 8}.
  Offset method, Offset options: the same for the carrier offset. The ESPRITs and covariance take {'window': 60}.
  Refine: on, the constellation improves the method's estimate, and the tracker follows the channel. Off, the method's own estimate equalises, and the pilots alone fix its ambiguity.
  Covariance forgetting: the weight of each block against the next in the method's average.
  Interval: without refinement, the blocks between two estimates. 0 takes 1/(1 - covariance forgetting).
  Equaliser: the two differ for single carrier and for several transmitters. Your own is typed as for Method.
  Forgetting: the weight that the tracked channel keeps in each block, such as 0.95. With 0 the receiver adapts it.
  Long search: lifts the limit on the work spent acquiring. It suits a difficult recording, and may fall behind a radio.
  Also format 1: a waveform with a mode then also takes the default of link format 1, until one of the two has decoded.
  Length tag: if set, a tag of this name gives the length of each payload on the byte output.
  Report interval: samples, at the link's rate, between messages on status and symbols. Bursts that are closer than this count as one lock.

  out: the payloads end to end. A lost packet leaves no trace.
  packets: a PDU for each packet, with transfer, sequence and last. Connect a Packet File Sink. In link format 3 it also has mode, snr_db, cfo, position, and with a sample rate the time in seconds. There, service is true for a packet with no data, such as a file's name.
  pdus: a PDU for each message that arrived whole, with the same of its last packet.
  status: a dictionary of locked, decoding, stale, cfo, snr_db, response, position, method, instead_of, cfo_method, refined, swapped, q_delay, clock_ppm, mode, call_sign and interferers, which is a vector of dictionaries of frequency, width and level_db. While there is no lock it holds only locked, position, and the snr_db that the guard shows, which is NaN with no signal.
  symbols: a PDU of equalised symbols, for a constellation sink.
  lock: the pair (locked . true or false), for a QT GUI LED Indicator.

file_format: 1

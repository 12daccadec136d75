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
- id: equaliser
  label: Equaliser
  dtype: enum
  default: mmse
  options: [mmse, zf]
  option_labels: [MMSE, Zero forcing]
- id: forgetting
  label: Forgetting
  dtype: real
  default: '0'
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
  multiplicity: ${ antennas }

outputs:
- dtype: byte
  optional: true
- {domain: message, id: packets, optional: true}
- {domain: message, id: pdus, optional: true}
- {domain: message, id: status, optional: true}
- {domain: message, id: symbols, optional: true}

asserts:
- ${ blindofdm.waveform(waveform).waveform.transmitters <= antennas <= 64 }
- ${ 0 <= forgetting <= 1 }
- ${ report_interval >= 1 }

templates:
  imports: from gnuradio import blindofdm
  make: >-
    blindofdm.receiver(${waveform}, antennas=${antennas}, equaliser='${equaliser}',
    forgetting=${forgetting}, length_tag=${length_tag}, report_interval=${report_interval})
  callbacks:
  - set_forgetting(${forgetting})

documentation: |-
  The whole blind receiver. It finds the signal, its timing, offset and channel, tracks them, and gives only packets that pass their check.

  Forgetting: the weight that the channel estimate keeps in each block, such as 0.95. With 0 the receiver adapts it.
  Length tag: if set, a tag of this name gives the length of each payload on the byte output.
  Report interval: samples between messages on status and symbols.

  out: the payloads end to end. A lost packet leaves no trace.
  packets: a PDU for each packet, with transfer, sequence and last. Connect a Packet File Sink.
  pdus: a PDU for each message that arrived whole.
  status: a dictionary of locked, cfo, snr_db, response and position.
  symbols: a PDU of equalised symbols, for a constellation sink.

file_format: 1

id: blindofdm_waveform
label: Blind OFDM Waveform
category: '[Blind OFDM]'
flags: [show_id, python]

parameters:
- id: preset
  label: Preset
  dtype: enum
  default: default
  options: [default, zp, sc, mimo-cp, mimo-zp, wifi-a, wifi-n, custom, file, named]
- id: name
  label: Name
  dtype: string
  default: default
  hide: ${ 'none' if preset == 'named' else 'all' }
- id: file
  label: File
  dtype: file_open
  hide: ${ 'none' if preset == 'file' else 'all' }
- id: fft_size
  label: FFT size
  dtype: int
  default: '64'
  hide: &custom ${ 'none' if preset == 'custom' else 'all' }
- id: guard_length
  label: Guard length
  dtype: int
  default: '16'
  hide: *custom
- id: guard
  label: Guard
  dtype: enum
  default: cp
  options: [cp, zp]
  option_labels: [Cyclic prefix, Zero padding]
  hide: *custom
- id: precoder
  label: Precoder
  dtype: enum
  default: ofdm
  options: [ofdm, sc]
  option_labels: [OFDM, Single carrier]
  hide: *custom
- id: carriers
  label: Used carriers
  dtype: raw
  default: '[*range(-26, 0), *range(1, 27)]'
  hide: *custom
- id: pilot_carriers
  label: Pilot carriers
  dtype: raw
  default: '[-11, 17]'
  hide: *custom
- id: transmitters
  label: Transmitters
  dtype: int
  default: '1'
  hide: *custom
- id: mode
  label: Mode
  dtype: string
  default: ''
  options: ['', auto, bpsk-1/4, bpsk-1/3, bpsk-1/2, qpsk-1/2, qpsk-2/3, qpsk-3/4, 16qam-1/2, 16qam-2/3, 16qam-3/4, 64qam-2/3, 64qam-3/4, 64qam-5/6]
- id: modulation
  label: Modulation
  dtype: string
  default: qpsk
  options: [bpsk, qpsk, 16qam, 64qam]
  option_labels: [BPSK, QPSK, 16-QAM, 64-QAM]
  hide: ${ 'all' if preset == 'file' else 'part' if mode else 'none' }
- id: fec
  label: Code rate
  dtype: string
  default: 1/2
  options: [1/2, 3/4, none]
  hide: ${ 'part' if mode else 'none' }
- id: packet_size
  label: Packet size
  dtype: int
  default: '500'
- id: framing
  label: Framing
  dtype: string
  default: stream
  options: [stream, burst]
  option_labels: [Stream, Burst]
  hide: ${ 'part' if mode else 'none' }

value: >-
  ${ blindofdm.companion.named(id,
  blindofdm.companion.link(file, fec, packet_size, framing=framing, mode=mode)
  if preset == 'file' else
  blindofdm.companion.link(name if preset == 'named' else str(preset), fec, packet_size,
  framing=framing, mode=mode, modulation=modulation) if preset != 'custom' else
  blindofdm.companion.link(None, fec, packet_size, framing=framing, mode=mode, modulation=modulation,
  fft_size=fft_size, guard_length=guard_length, guard=str(guard), precoder=str(precoder),
  carriers=carriers, pilot_carriers=pilot_carriers, transmitters=transmitters)) }

asserts:
- ${ blindofdm.companion.check() }

templates:
  imports: from gnuradio import blindofdm
  var_make: |-
    self.${id} = ${id} = blindofdm.${ 'require_link' if preset == 'named' else 'waveform' }(\
    % if preset == 'file':
    ${file}, \
    % elif preset == 'named':
    ${name}, modulation=${modulation}, \
    % elif preset == 'custom':
    None, fft_size=${fft_size}, guard_length=${guard_length}, guard='${guard}', \
    precoder='${precoder}', carriers=${carriers}, pilot_carriers=${pilot_carriers}, \
    transmitters=${transmitters}, modulation=${modulation}, \
    % else:
    '${preset}', modulation=${modulation}, \
    % endif
    fec=${fec}, packet_size=${packet_size}, framing=${framing}, mode=${mode})

documentation: |-
  Describes the signal and its packets. Give this block's ID as the Waveform of every other Blind OFDM block.

  Preset: a ready waveform, "custom" to set each field, "file" for a TOML waveform file, or "named" for what Name holds.
  Name: a preset or a waveform file with one transmitter, usually from a Parameter. Mode, Modulation, Code rate, Packet size and Framing may be Parameters too. A wrong one ends the script with one line and status 2.
  File: the waveform file, such as one that the OFDM Analyzer saved.
  FFT size: the samples in a block, without its guard.
  Guard length: the samples of prefix or padding. The channel's delays must fit in it.
  Guard: a cyclic prefix before each block, or zeros after it.
  Precoder: OFDM puts a symbol on each carrier, and a single carrier one on each sample.
  Used carriers: signed or 0 to N-1, pilots included. None uses all of them.
  Pilot carriers: they mark the frames. If the list is empty, two are chosen.
  Transmitters: the transmit antennas, each with symbols of its own.
  Mode: chooses link format 3, whose packets say their mode and size. A receiver takes them all, and may say auto. With a mode, leave Modulation, Code rate and Framing as they are. Empty chooses format 1 or 2.
  Modulation: the constellation of the data symbols. If it is empty, the waveform keeps its own.
  Code rate: of the convolutional code, or none.
  Packet size: payload bytes in a packet. In burst framing it is the most, and only the sender's counts.
  Framing: a stream of frames for files and steady traffic, or a burst for each packet, as short as its bytes allow.

  The waveform cannot change while the flowgraph runs. A transmitter's own Mode can.

file_format: 1

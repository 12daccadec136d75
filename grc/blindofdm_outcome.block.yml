id: blindofdm_outcome
label: Exit Status
category: '[Blind OFDM]'
flags: [show_id, python]

parameters:
- id: input_file
  label: Input file
  dtype: file_open

# Only GRC sees this value.
value: ${ blindofdm.companion.named(id, blindofdm.outcome.Outcome) }

templates:
  imports: from gnuradio import blindofdm
  var_make: self.${id} = ${id} = blindofdm.outcome.Outcome(self, ${input_file})

documentation: |-
  Gives a script without a display the exit status of the blindofdm commands: 0 for success, 1 for data missing, and 2 for bad input or a file that cannot be written. An error while the blocks are set up becomes one line.

  Input file: that of the File Source, if there is one. It must exist, and not be a folder.

  Put self.ID.exit() in the last Python Snippet of the section "Main - After Stop", unless the flowgraph has a Checked Pluto Source or Sink, which does that itself. It asks every Blind OFDM block of the flowgraph.

file_format: 1

"""The streaming objects behind the GNU Radio blocks. They run without a scheduler too."""

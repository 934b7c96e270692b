name: owmf-tiled
display_name: owmf-tiled
contributions:
  commands:
    - id: owmf-tiled.panel
      title: Denoise
      python_name: owmf_tiled._napari.panel:Panel
  widgets:
    - command: owmf-tiled.panel
      display_name: Denoise

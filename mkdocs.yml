site_name: owmf-tiled
strict: true
theme: readthedocs
nav:
  - A first image: index.md
  - Choosing options: options.md
  - Formats: formats.md
  - Large jobs: large-jobs.md
  - Python API: api.md
  - API reference: reference.md
  - Method: method.md
  - Measurements: measurements.md
  - Architecture: architecture.md
validation:
  anchors: warn
  omitted_files: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: { warnings: false } # several parameters share one entry
            show_root_heading: true
            show_source: false
            show_bases: false

site_name: seisfill
site_dir: build/site
hooks: [docs/build.py]
strict: true
use_directory_urls: false  # so that the site opens from disk
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [navigation.sections, content.code.copy]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            filters: ["!^_"]
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            separate_signature: true
            show_source: false
            docstring_section_style: list
nav:
  - README.md
  - examples/README.md
  - Your data:
      - docs/own-data.md
      - docs/files.md
      - docs/geometry.md
      - docs/output.md
      - docs/quality.md
      - docs/whole-job.md
      - docs/python.md
      - docs/clusters.md
      - docs/swaths.md
  - The paper's study:
      - docs/study.md
      - docs/own-solver.md
      - docs/parameter-studies.md
      - config/README.md
      - docs/slurm.md
  - Reference:
      - docs/methods.md
      - docs/gathers.md
      - docs/grid-methods.md
      - docs/benchmarks.md
      - docs/commands.md
      - docs/api.md

site_name: pymc-capture
theme: readthedocs
extra_css: [tables.css]
nav:
  - index.md
  - estimate.md
  - data.md
  - Models: [counts.md, missing-covariates.md, capture-times.md, latent-classes.md, trapping.md]
  - Using a fit: [judging.md, pymc.md, simulation.md, command.md, from-other-software.md]
  - Background: [validation.md, performance.md, architecture.md, references.md]
  - api.md
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warnings: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false

site_name: jsurr
site_description: Surrogate time series in JAX
exclude_docs: /site/
extra_css: [style.css]
hooks: [docs/site/hooks.py]
validation:
  anchors: warn
  omitted_files: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.footer]
markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}
plugins:
  - search
  - mkdocs-jupyter: {include: ["*.ipynb"], execute: false}
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/site/docstrings.py"]
            docstring_options: {warnings: false}
            docstring_section_style: list
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_overloads: false
            show_bases: false
            separate_signature: true
            line_length: 80
            filters: ["!^_"]
nav:
  - Start:
      - Home: index.md
      - getting-started.md
      - results.md
      - limits.md
  - Jobs:
      - nonlinear.md
      - trends.md
      - peaks.md
      - related.md
      - coherence.md
      - studies.md
      - synthesis.md
      - augmentation.md
  - Guides:
      - choosing.md
      - seasons.md
      - gaps.md
      - plots.md
      - statistics.md
      - processes.md
      - gradients.md
      - scale.md
      - Notebooks: []
  - Reference:
      - reference.md
      - julia.md
      - architecture.md
  - Evidence:
      - evidence/index.md
      - evidence/nonlinearity.md
      - evidence/trends.md
      - evidence/spectra.md
      - evidence/related.md
      - evidence/studies.md
      - evidence/synthesis.md
      - evidence/levels.md
      - evidence/references.md
      - evidence/claims.md
      - evidence/learning.md
      - evidence/lengths.md
      - evidence/benchmarks.md
      - evidence/papers.md

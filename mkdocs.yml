site_name: dynsc-hpc
site_description: Uncertainty propagation through dynamic simulations
strict: true
use_directory_urls: false
exclude_docs: /tools/
hooks:
  - docs/tools/site_hooks.py
watch: [README.md, CONTRIBUTING.md, dynsc_hpc]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site loads nothing from elsewhere
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]
extra_css: [site.css]

markdown_extensions:
  - tables
  - toc: { permalink: true, toc_depth: 3 }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: table
            heading_level: 3
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - An ODE in a notebook: tutorials/notebook.md
      - A Gmsh part: tutorials/part.md
      - An outside solver on a cluster: tutorials/cluster.md
      - gallery.md
  - How-to guides:
      - own-models.md
      - Decks: decks.md
      - outside-solvers.md
      - quantities.md
      - new-samples.md
      - report.md
      - troubleshooting.md
      - restart.md
      - clusters.md
      - python-api.md
      - embedding.md
  - Reference:
      - commands.md
      - study-file.md
      - uncertainty.md
      - time.md
      - solids.md
      - meshes.md
      - implicit.md
      - tables.md
      - result-file.md
      - api.md
      - glossary.md
  - Explanation:
      - method.md
      - accuracy.md
      - surrogates.md
      - reduced-solids.md
      - performance.md
      - results.md
  - Development:
      - contributing.md
      - architecture.md

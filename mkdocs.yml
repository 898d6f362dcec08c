site_name: bayes-aetc
site_description: Multifidelity estimates of an expensive model's mean, with error bars and posteriors
site_dir: build/site
strict: true
exclude_docs: hooks/
watch: [README.md, CONTRIBUTING.md, notebooks, bayes_aetc]
hooks: [docs/hooks/pages.py, docs/hooks/formulas.py, docs/hooks/search.py]
extra_css: [docs/site.css]
extra:
  # Written by docs/hooks/search.py. The name keeps the offline plugin from fetching its own.
  polyfills: [search/iframe-worker.js]

# Paths start at the repository's root: see docs/hooks/pages.py.
nav:
  - Home: README.md
  - Guides:
      - docs/mean.md
      - docs/choosing.md
      - docs/statistics.md
      - docs/questions.md
      - docs/rare-events.md
      - docs/problems.md
      - docs/posterior.md
      - docs/simulators.md
      - docs/stores.md
      - docs/study-files.md
      - docs/tables.md
  - Notebooks:
      - notebooks/quick_start.ipynb
      - notebooks/exceedance.ipynb
      - notebooks/posterior_checking.ipynb
      - notebooks/standard_and_bayesian.ipynb
      - notebooks/external_program.ipynb
      - notebooks/paper_scalar.ipynb
      - notebooks/paper_vector.ipynb
  - Reference:
      - docs/reference.md
      - docs/commands.md
      - docs/notes.md
      - docs/methods.md
      - docs/glossary.md
      - docs/models.md
      - docs/upgrading.md
  - Benchmarks:
      - docs/benchmarks/accuracy.md
      - docs/benchmarks/everyday.md
      - docs/benchmarks/emulation.md
      - docs/benchmarks/statistics.md
      - docs/benchmarks/questions.md
      - docs/benchmarks/rare-events.md
      - docs/benchmarks/posterior.md
      - docs/benchmarks/safeguards.md
      - docs/benchmarks/speed.md
      - docs/paper.md
  - Development:
      - CONTRIBUTING.md
      - docs/architecture.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # The site loads nothing from another host.
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette: { primary: blue grey, accent: deep orange }

markdown_extensions:
  - admonition
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            # One entry may describe several arguments, and a keyword has no annotation.
            docstring_options: { warn_missing_types: false, warn_unknown_params: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

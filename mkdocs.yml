site_name: lossdsl
site_description: A modelling language for economic dispatch with transmission losses
exclude_docs: |
  site/*.py
  __pycache__/
hooks: [docs/site/hooks.py]
extra_css: [site/style.css]
watch: [lossdsl, models, tutorials]

theme:
  name: material
  font: false # The theme's own fonts would come from another host.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

nav:
  - Start:
      - What lossdsl is: index.md
      - recipes.md
      - glossary.md
      - units.md
  - Models: [models.md, language.md, algebra.md]
  - Data: [networks.md, formats.md, raw.md]
  - Solving: [results.md, periods.md, security.md, studies.md]
  - Teaching:
      - lab.md
      - classroom.md
      - The course: tutorials/README.md
  - Reference: [command-line.md, python.md, pyomo.md, reference.md]
  - Background: [validation.md, performance.md, architecture.md]
not_in_nav: |
  /tutorials/
  /models/
  /grammar/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      pygments_lang_class: true
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3

plugins:
  - search:
      separator: '[\s\-_.,:;()\[\]/"=]+'
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site/docstrings.py]
            docstring_style: null
            filters: ["!^_", "^__getitem__$"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_source: false

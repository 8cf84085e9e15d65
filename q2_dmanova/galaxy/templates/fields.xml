{# Galaxy reads a field's help as HTML, so it is escaped twice. #}
{% macro described(name, help) %}label="{{ name | replace("_", " ") | capitalize }}" help="{{ help | replace("&", "&amp;") | replace("<", "&lt;") }}"{% endmacro %}

{# Text goes to the command in a file. Galaxy would otherwise put an X for | % ` and accents. #}
{% macro text(attributes, required=false) %}
<param {{ attributes }} type="text" optional="{{ "false" if required else "true" }}">
    <sanitizer sanitize="false"/>
    {% if required %}
    <validator type="empty_field"/>
    {% endif %}
</param>
{%- endmacro %}

{% macro number(attributes, p, default) %}
<param {{ attributes }} type="{{ "integer" if p.kind.__name__ == "int" else "float" }}"
{%- if default is none %} optional="true"{% else %} value="{{ default }}"{% endif %}
 min="{{ p.least or 0 }}"
{%- if p.below < infinity %} max="{{ p.below }}"{% endif %}/>
{%- endmacro %}

{% macro select(attributes, p) %}
<param {{ attributes }} type="select"
{%- if p.many %} multiple="true" display="checkboxes" optional="true"{% elif p.default is none %} optional="true"{% endif %}>
    {% for choice in p.choices %}
    <option value="{{ choice }}"{% if choice in (p.default if p.many else [p.default]) %} selected="true"{% endif %}>{{ choice }}</option>
    {% endfor %}
</param>
{%- endmacro %}

{% macro several(p) %}
{% set help = p.help ~ (" By default, " ~ p.default | join(", ") ~ "." if p.default else "") %}
{% set attributes %}name="value" label="Value"{% endset %}
<repeat name="{{ p.name }}" {{ described(p.name, help) | replace("label=", "title=", 1) }}>
    {{ (text(attributes) if p.kind.__name__ == "str" else number(attributes, p, none)) | indent(4) }}
</repeat>
{%- endmacro %}

{% macro field(p) %}
{% set attributes %}name="{{ p.name }}" argument="--p-{{ p.label }}" {{ described(p.name, p.help) }}{% endset %}
{% if p.choices %}{{ select(attributes, p) }}
{%- elif p.many %}{{ several(p) }}
{%- elif p.kind.__name__ == "str" %}{{ text(attributes, p.required) }}
{%- elif p.kind.__name__ == "bool" %}<param {{ attributes }} type="boolean" checked="{{ p.default | lower }}"/>
{%- else %}{{ number(attributes, p, p.default) }}
{%- endif %}
{% endmacro %}

{% macro dataset(input, optional=false) %}
<param name="{{ input.name }}" type="data" format="{{ formats[input.kind] }}"{% if optional %} optional="true"{% endif %} {{ described(input.name, input.help ~ " As " ~ input.files ~ ".") }}/>
{%- endmacro %}

{# A label stands beside its matrix, since a form does not show the order of several datasets. #}
{% macro matrices(input) %}
<repeat name="{{ input.name }}" title="Distance matrix" min="1" default="2" help="Distances between the same samples, such as Bray-Curtis and UniFrac.">
    <param name="matrix" type="data" format="{{ formats[input.kind] }}" {{ described("matrix", "As " ~ input.files ~ ".") }}/>
    {% set attributes %}name="label" {{ described("label", "What the report calls this distance. By default, the dataset's name.") }}{% endset %}
    {{ text(attributes) | indent(4) }}
</repeat>
{%- endmacro %}

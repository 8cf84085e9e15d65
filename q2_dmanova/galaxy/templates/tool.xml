{% import "fields.xml" as form %}
{% set first, more = action | fields %}
<tool id="{{ action | tool_id }}" name="q2-dmanova {{ action.label }}" version="{{ version }}+galaxy0" profile="24.2" license="BSD-3-Clause">
    <!-- Written by `q2-dmanova galaxy-tools`. -->
    <description>{{ action.title }}</description>
    <edam_topics>
        <edam_topic>topic_3697</edam_topic>
    </edam_topics>
    <edam_operations>
        <edam_operation>operation_2238</edam_operation>
    </edam_operations>
    <requirements>
        <requirement type="package" version="{{ version }}">q2-dmanova</requirement>
    </requirements>
    <stdio>
        <regex match="^Error: This machine ran out of memory" source="stderr" level="fatal_oom"/>
    </stdio>
    <version_command>q2-dmanova --version</version_command>
    <command detect_errors="exit_code"><![CDATA[
        mkdir inputs && cd inputs &&
        q2-dmanova galaxy-job {{ action.name }} '$form'
            --report-files '${{ "report" if action.has_model else "results" }}.extra_files_path'
            --outputs ../outputs
            --n-jobs "\${GALAXY_SLOTS:-1}"
    ]]></command>
    <configfiles>
        <inputs name="form" data_style="staging_path_and_source_path"/>
    </configfiles>
    <inputs>
        {{ (form.matrices if action.input.many else form.dataset)(action.input) | indent(8) }}
        {% for input in action.optional_inputs %}
        {{ form.dataset(input, optional=true) | indent(8) }}
        {% endfor %}
        <param name="metadata" type="data" format="{{ formats.metadata }}"{% if not action.has_model %} optional="true"{% endif %} {{ form.described("metadata", action.metadata_help) }}/>
        {% for parameter in first %}
        {{ form.field(parameter) | indent(8) }}
        {% endfor %}
        <section name="more" title="More options">
            <param name="more_metadata" type="data" format="{{ formats.metadata }}" multiple="true" optional="true" {{ form.described("more_metadata", "Further columns, which are merged by ID.") }}/>
            {% for parameter in more %}
            {{ form.field(parameter) | indent(12) }}
            {% endfor %}
        </section>
    </inputs>
    <outputs>
        {% if not action.has_model %}
        <data name="results" format="tabular" from_work_dir="outputs/matrix.tsv" label="${metric} on ${on_string}"/>
        {% else %}
        <collection name="figures" type="list" label="${tool.name} on ${on_string}: figures">
            <discover_datasets pattern="__name_and_ext__" directory="outputs/figures"/>
        </collection>
        <collection name="tables" type="list" label="${tool.name} on ${on_string}: other tables">
            <discover_datasets pattern="(?P&lt;designation&gt;.+)\.tsv" directory="outputs/tables" format="tabular"/>
        </collection>
        <data name="results" format="tabular" from_work_dir="outputs/results.tsv" label="${tool.name} on ${on_string}: results"/>
        <data name="report" format="html" from_work_dir="outputs/report.html" label="${tool.name} on ${on_string}: report"/>
        {% endif %}
    </outputs>
    <tests>
        <test expect_num_outputs="{{ 4 if action.has_model else 1 }}">
            {% for file in example.files %}
            {% if action.input.many %}
            <repeat name="{{ action.input.name }}">
                <param name="matrix" value="{{ file.name }}" ftype="tabular"/>
                <param name="label" value="{{ example.values.labels[loop.index0] }}"/>
            </repeat>
            {% else %}
            <param name="{{ action.input.name }}" value="{{ file.name }}" ftype="tabular"/>
            {% endif %}
            {% endfor %}
            {% if example.tree %}
            <param name="phylogeny" value="{{ example.tree.name }}" ftype="newick"/>
            {% endif %}
            {% if action.has_model %}
            <param name="metadata" value="{{ metadata_file.name }}" ftype="tabular"/>
            {% endif %}
            {% for parameter in first if parameter.name in example.values %}
            {% if parameter.many %}
            {% for value in example.values[parameter.name] %}
            <repeat name="{{ parameter.name }}">
                <param name="value" value="{{ value }}"/>
            </repeat>
            {% endfor %}
            {% else %}
            <param name="{{ parameter.name }}" value="{{ example.values[parameter.name] }}"/>
            {% endif %}
            {% endfor %}
            <output name="results" ftype="tabular">
                <assert_contents>
                    <has_line_matching expression="{{ example.row }}.*"/>
                </assert_contents>
            </output>
            {% if action.has_model %}
            <output name="report" ftype="html">
                <assert_contents>
                    <has_text text="data:image/svg+xml"/>
                    <has_text text="Made by q2-dmanova {{ version }}"/>
                </assert_contents>
            </output>
            {% endif %}
        </test>
    </tests>
    <help><![CDATA[
{% include "help.rst" %}
    ]]></help>
    <citations>
        {% for key in action.citations %}
        {% if key | doi %}
        <citation type="doi">{{ key | doi }}</citation>
        {% else %}
        <citation type="bibtex">{{ key | bibtex }}</citation>
        {% endif %}
        {% endfor %}
    </citations>
</tool>

<toolbox tool_path="${tool_conf_dir}">
    <section id="q2_dmanova" name="q2-dmanova">
        {% for name in names %}
        <tool file="{{ name }}.xml"/>
        {% endfor %}
    </section>
</toolbox>

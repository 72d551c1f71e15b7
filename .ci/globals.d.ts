// What Dash and Plotly put on the page for the scripts in assets/.
declare var dash_clientside: any;
declare var dash_component_api: any;
declare var Plotly: any;

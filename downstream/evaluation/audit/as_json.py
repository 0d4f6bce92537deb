from downstream.evaluation.json_form import to_json

as_json = to_json

use dualproxy_native::conic::{Problem, Settings};

/// Minimise t with t >= norm(1, 1).
fn root_two() -> Problem {
    Problem {
        quadratic: vec![0.0],
        linear: vec![1.0],
        column_start: vec![0, 1],
        row: vec![0],
        value: vec![-1.0],
        equalities: 0,
        inequalities: 0,
        cone_sizes: vec![3],
    }
}

#[test]
fn extended_precision_reaches_a_tolerance_that_f64_cannot() {
    let names = ["tol_gap_abs", "tol_gap_rel", "tol_feas", "static_regularization_constant"];
    let mut settings = Settings::from(names.map(|name| (name.to_string(), 1e-20)));
    settings.insert("dynamic_regularization_eps".to_string(), 1e-28);
    settings.insert("iterative_refinement_enable".to_string(), 0.0);
    let solve = |extended| root_two().solve(&[0.0, 1.0, 1.0], extended, &settings);
    let answer = solve(true).unwrap();
    assert_eq!((answer.termination.as_str(), answer.objective), ("Solved", 2f64.sqrt()));
    assert_ne!(solve(false).unwrap().termination, "Solved");
}

#[test]
fn an_unknown_setting_is_an_error() {
    let settings = Settings::from([("tol_feaz".to_string(), 1.0)]);
    assert!(root_two().solve(&[0.0, 1.0, 1.0], false, &settings).is_err());
}

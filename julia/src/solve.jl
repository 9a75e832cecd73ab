const CONE_PARTS = Dict(
    "nu_f" => ["nu_sf", "nu_pf", "nu_qf"],
    "nu_t" => ["nu_st", "nu_pt", "nu_qt"],
    "omega" => ["omega_f", "omega_t", "omega_re", "omega_im"],
)

"An optimizer, the number type that it works in, and its settings."
struct Backend{T}
    optimizer::Any
    settings::Dict{String, Any}
end

clarabel128(settings) = Backend{Float128}(
    Clarabel.Optimizer{Float128},
    Dict{String, Any}(settings),
)

"For Mosek, which the caller loads, so that this package works without it."
float64(optimizer, settings) = Backend{Float64}(optimizer, Dict{String, Any}(settings))

function new_model(backend::Backend{T}) where {T}
    model = GenericModel{T}(backend.optimizer)
    set_silent(model)
    for (name, setting) in backend.settings
        set_attribute(model, name, setting)
    end
    return model
end

version(backend::Backend) = string(MOI.get(backend.optimizer(), MOI.SolverVersion()))

"""
Solve for loads in MW and MVAr. Every value is rounded to Float64.

The model is built anew each time: Clarabel copies it whole after any change.
"""
function solve(grid::Grid, backend::Backend, pd::AbstractVector, qd::AbstractVector)
    model = new_model(backend)
    variables, rows = build!(model, grid, pd ./ grid.base_mva, qd ./ grid.base_mva)
    optimize!(model)

    termination = termination_status(model)
    has_points = primal_status(model) == dual_status(model) == MOI.FEASIBLE_POINT
    # Mosek often stalls at a good point. Python's residual check decides whether it is one.
    optimal = has_points && termination in (MOI.OPTIMAL, MOI.SLOW_PROGRESS)
    infeasible = termination == MOI.INFEASIBLE &&
        dual_status(model) == MOI.INFEASIBILITY_CERTIFICATE

    vectors = Dict{String, Vector{Float64}}()
    if optimal
        for (name, x) in variables
            vectors[name] = Float64[value(entry) for entry in x]
        end
    end
    if optimal || infeasible
        for (name, constraints) in rows
            parts = get(CONE_PARTS, name, [name])
            duals = [
                isnothing(row) ? zeros(length(parts)) : dual(row)
                for row in constraints
            ]
            for (k, part) in enumerate(parts)
                vectors[part] = Float64[y[k] for y in duals]
            end
        end
    end
    return (
        status = optimal ? "optimal" : (infeasible ? "infeasible" : "failed"),
        termination = string(termination),
        objective = optimal ? Float64(objective_value(model)) : NaN,
        dual_objective = optimal ? Float64(dual_objective_value(model)) : NaN,
        seconds = Float64(MOI.get(unsafe_backend(model), MOI.SolveTimeSec())),
        iterations = Int(MOI.get(unsafe_backend(model), MOI.BarrierIterations())),
        vectors = vectors,
    )
end

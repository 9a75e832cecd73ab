"""
A MATPOWER case in per unit. Its buses must be numbered from 1, and all of it in service.
An angle limit lies within 90 degrees, or is ±360 if it is not to be posed.
"""
struct Grid
    base_mva::Float64
    buses::Vector{Dict{String, Any}}
    generators::Vector{Dict{String, Any}}
    branches::Vector{Dict{String, Any}}
    shunts::Vector{ComplexF64}
end

function read_grid(path::AbstractString)
    # Validation would reverse some branches and narrow angle limits: another network.
    data = PowerModels.parse_file(String(path); validate = false)
    PowerModels.make_per_unit!(data)
    in_order(table) = Dict{String, Any}[
        data[table][string(i)]
        for i in 1:length(data[table])
    ]

    shunts = zeros(ComplexF64, length(data["bus"]))
    for shunt in values(data["shunt"])
        shunts[shunt["shunt_bus"]] += complex(shunt["gs"], shunt["bs"])
    end
    return Grid(
        data["baseMVA"],
        in_order("bus"),
        in_order("gen"),
        in_order("branch"),
        shunts,
    )
end

"The slope and constant of a generator's cost."
function linear_cost(generator)
    cost = [0.0; 0.0; generator["cost"]]
    if generator["model"] != 2 || any(!iszero, cost[1:(end - 2)])
        error("generator $(generator["index"]) has a cost that is not linear")
    end
    return cost[end - 1], cost[end]
end

"Coefficients of (w at the flow's own end, wr, wi) in the flows pf, qf, pt and qt."
function flow_coefficients(branch)
    series = conj(inv(complex(branch["br_r"], branch["br_x"])))
    tap = branch["tap"] * cis(branch["shift"])
    own_from = (series - im * branch["b_fr"]) / branch["tap"]^2
    own_to = series - im * branch["b_to"]
    forward = -series / tap
    backward = -series / conj(tap)
    return (
        (real(own_from), real(forward), -imag(forward)),
        (imag(own_from), imag(forward), real(forward)),
        (real(own_to), real(backward), imag(backward)),
        (imag(own_to), imag(backward), -real(backward)),
    )
end

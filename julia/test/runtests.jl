using Test
import DualProxyOPF

const GRID = DualProxyOPF.read_grid(joinpath(@__DIR__, "two_buses.m"))
const BACKEND = DualProxyOPF.clarabel128(Dict(
    "tol_gap_abs" => 1.0e-12,
    "tol_gap_rel" => 1.0e-12,
    "tol_feas" => 1.0e-12,
))

@testset "the case is read unchanged" begin
    @test GRID.branches[1]["shift"] ≈ deg2rad(5)
    @test DualProxyOPF.linear_cost(GRID.generators[1]) == (2000.0, 7.0)
end

@testset "a lossless line: the cheap generator runs full, and the other sets the price" begin
    answer = DualProxyOPF.solve(GRID, BACKEND, [0.0, 50.0], [0.0, 0.0])
    @test answer.status == "optimal"
    @test answer.objective ≈ 30 * 10 + 20 * 20 + 7
    @test answer.dual_objective ≈ answer.objective
    @test answer.vectors["pg"] ≈ [0.2, 0.3]
    @test answer.vectors["lambda_p"] ≈ [2000.0, 2000.0] rtol = 1.0e-6
    @test answer.vectors["lambda_pf"] ≈ [-2000.0] rtol = 1.0e-6
    @test answer.vectors["mu_pg_max"] ≈ [0.0, 1000.0] rtol = 1.0e-6
end

@testset "a load beyond the line's rating has a certificate" begin
    answer = DualProxyOPF.solve(GRID, BACKEND, [0.0, 150.0], [0.0, 0.0])
    @test answer.status == "infeasible"
    @test answer.vectors["lambda_p"][2] > 0
    @test !haskey(answer.vectors, "pg")
end

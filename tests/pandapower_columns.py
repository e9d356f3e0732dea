"""Every table, column and option of a pandapower net is used, has no bearing, or is named.

A test holds these lists against the installed pandapower. What a user or a converter adds to a
net is on none of them, and has no bearing, because pandapower does not read it either.
"""

_P, _Q = "min_p_mw max_p_mw", "min_q_mvar max_q_mvar"
_LOADING = "max_loading_percent max_loading_percent_nminus1 max_loading_nminus1_percent"
_TAP = "tap_side tap_neutral tap_step_percent tap_step_degree tap_pos tap_changer_type"
_TAP_TABLE = "id_characteristic_table tap_dependency_table"
_PHASES = "bus p_a_mw p_b_mw p_c_mw q_a_mvar q_b_mvar q_c_mvar scaling in_service"
_CURVE = "reactive_capability_curve id_q_capability_characteristic curve_style"

#: Read by the toolkit, or by pandapower as it computes the admittances.
USED = {
    "bus": "name vn_kv zone area in_service min_vm_pu max_vm_pu"
    " min_vm_nminus1_pu max_vm_nminus1_pu",
    "ext_grid": f"name bus vm_pu va_degree in_service {_P}",
    "gen": f"name bus p_mw vm_pu sn_mva scaling slack controllable in_service {_P} {_Q}",
    "sgen": f"name bus p_mw q_mvar sn_mva scaling controllable in_service {_P} {_Q}",
    "load": "bus p_mw q_mvar scaling in_service",
    "storage": "bus p_mw q_mvar scaling in_service",
    "motor": "bus pn_mech_mw loading_percent cos_phi efficiency_percent scaling in_service",
    "asymmetric_load": _PHASES,
    "asymmetric_sgen": _PHASES,
    "shunt": "bus p_mw q_mvar vn_kv step max_step id_characteristic_table step_dependency_table"
    " in_service",
    "svc": "bus x_l_ohm x_cvar_ohm set_vm_pu thyristor_firing_angle_degree controllable in_service"
    " min_angle_degree max_angle_degree",
    "ssc": "bus set_vm_pu controllable in_service",
    "ward": "bus ps_mw qs_mvar pz_mw qz_mvar in_service",
    "xward": "bus ps_mw qs_mvar pz_mw qz_mvar r_ohm x_ohm vm_pu in_service",
    "dcline": "from_bus to_bus p_mw loss_percent loss_mw vm_from_pu vm_to_pu in_service"
    " min_q_from_mvar min_q_to_mvar max_q_from_mvar max_q_to_mvar",
    "line": "from_bus to_bus length_km r_ohm_per_km x_ohm_per_km c_nf_per_km g_us_per_km max_i_ka"
    f" df parallel in_service alpha temperature_degree_celsius {_LOADING}",
    "trafo": "hv_bus lv_bus sn_mva vn_hv_kv vn_lv_kv vk_percent vkr_percent pfe_kw i0_percent"
    " shift_degree parallel df in_service leakage_resistance_ratio_hv leakage_reactance_ratio_hv"
    f" {_TAP} {_TAP.replace('tap_', 'tap2_')} {_TAP_TABLE} {_LOADING}",
    "trafo3w": "hv_bus mv_bus lv_bus sn_hv_mva sn_mv_mva sn_lv_mva vn_hv_kv vn_mv_kv vn_lv_kv"
    " vk_hv_percent vk_mv_percent vk_lv_percent vkr_hv_percent vkr_mv_percent vkr_lv_percent"
    " pfe_kw i0_percent shift_mv_degree shift_lv_degree tap_at_star_point in_service"
    f" {_TAP} {_TAP_TABLE} {_LOADING}",
    "impedance": "from_bus to_bus rft_pu xft_pu rtf_pu xtf_pu gf_pu bf_pu gt_pu bt_pu sn_mva"
    " in_service",
    "switch": "bus element et closed z_ohm in_ka",
    "controller": "object in_service",  # a shunt's is used, and any other is refused
}
USED_OPTIONS = (
    "calculate_voltage_angles", "trafo_model", "trafo_loading", "trafo3w_losses", "switch_rx_ratio",
    "neglect_open_switch_branches", "consider_line_temperature", "voltage_depend_loads",
    "enforce_p_lims", "enforce_q_lims",
)  # fmt: skip

#: Descriptions; data for faults and unbalanced flow; the range of what is held as it stands, such
#: as a tap or storage; and data that only a refused option reads.
NO_BEARING = {
    "ssc": "r_ohm x_ohm vm_internal_pu va_internal_degree",  # as it has no limit
    "any table": "name type std_type geo",
    "ext_grid": f"controllable slack_weight {_Q}"  # a slack has no reactive limit
    " s_sc_max_mva s_sc_min_mva rx_max rx_min r0x0_max x0x_max",
    "gen": "slack_weight vn_kv xdss_pu rdss_ohm cos_phi power_station_trafo pg_percent",
    "sgen": "current_source generator_type k rx lrc_pu max_ik_ka kappa",
    "load": f"sn_mva zone controllable {_P} {_Q}",
    "storage": f"sn_mva soc_percent min_e_mwh max_e_mwh controllable {_P} {_Q}",
    "motor": "cos_phi_n efficiency_n_percent lrc_pu vn_kv rx",
    "asymmetric_load": "sn_mva sn_a_mva sn_b_mva sn_c_mva",
    "asymmetric_sgen": "sn_mva sn_a_mva sn_b_mva sn_c_mva current_source",
    "xward": "slack_weight",
    "dcline": _P,
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km endtemp_degree tdpf"
    " wind_speed_m_per_s wind_angle_degree conductor_outer_diameter_m"
    " air_temperature_degree_celsius"
    " reference_temperature_degree_celsius max_temperature_degree_celsius solar_absorptivity"
    " solar_radiation_w_per_sq_m emissivity r_theta_kelvin_per_mw mc_joule_per_m_k",
    "trafo": "tap_min tap_max tap2_min tap2_max oltc power_station_unit pt_percent vector_group"
    " vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial xn_ohm rn_ohm",
    "trafo3w": "tap_min tap_max vector_group vk0_x vkr0_x vk0_hv_percent vk0_mv_percent"
    " vk0_lv_percent vkr0_hv_percent vkr0_mv_percent vkr0_lv_percent",
    "impedance": "rft0_pu xft0_pu rtf0_pu xtf0_pu gf0_pu bf0_pu gt0_pu bt0_pu",
    "controller": "order level initial_run recycle",
}
NO_BEARING_TABLES = ("measurement", "pwl_cost", "poly_cost", "group")

#: Named in a refusal or a warning where they would matter.
NAMED = {
    "gen": f"{_CURVE} min_vm_pu max_vm_pu",
    "sgen": _CURVE,
    "load": "const_z_p_percent const_i_p_percent const_z_q_percent const_i_q_percent",
}

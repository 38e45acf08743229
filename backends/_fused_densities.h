/* Written by scripts/write_densities.py. Do not edit. */

PER_ROW(bernoulli,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = t1 + t0;
    const Real v3 = absolute(v0);
    const Real v4 = -v3;
    const Real v5 = exponential(v4);
    const Real v6 = log_one_plus(v5);
    CARRY(0, v0);
    CARRY(1, v6);
)

PER_CANDIDATE(bernoulli, v7,
    const Real y0 = OUTCOME(0);
    const Real v0 = CARRIED(0);
    const Real v6 = CARRIED(1);
    const Real v1 = y0 * v0;
    const Real v2 = at_most(v1, CONSTANT(0.0));
    const Real v7 = v2 - v6;
)

PER_ROW(beta,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real v0 = -t0;
    const Real v1 = exponential(v0);
    const Real v2 = t2 * v1;
    const Real v3 = t1 + v2;
    const Real v4 = exp_minus_one(v0);
    const Real v5 = t2 * v4;
    const Real v6 = log_of_ratio(v3, v5);
    const Real v7 = -v6;
    const Real v8 = t3 / v3;
    const Real v9 = v8 * t1;
    const Real v10 = v8 * v2;
    const Real v11 = stirling_remainder(v9);
    const Real v12 = stirling_remainder(v10);
    const Real v13 = v11 + v12;
    const Real v14 = CONSTANT(0.5) - v9;
    const Real v15 = v14 * v7;
    const Real v16 = CONSTANT(0.5) - v10;
    const Real v17 = v7 - t0;
    const Real v18 = v16 * v17;
    const Real v19 = v15 + v18;
    const Real v20 = v19 + t4;
    const Real v21 = v20 - v13;
    CARRY(0, v9);
    CARRY(1, v10);
    CARRY(2, v21);
)

PER_CANDIDATE(beta, v25,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real v9 = CARRIED(0);
    const Real v10 = CARRIED(1);
    const Real v21 = CARRIED(2);
    const Real v22 = v9 * y0;
    const Real v23 = v10 * y1;
    const Real v24 = v22 + v23;
    const Real v25 = v24 + v21;
)

PER_ROW_OF_LONG(beta_binomial,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real v0 = -t0;
    const Real v1 = exponential(v0);
    const Real v2 = t2 * v1;
    const Real v3 = t1 + v2;
    const Real v4 = t4 / v3;
    const Real v5 = v4 * t1;
    const Real v6 = v4 * v2;
    const Real v7 = t4 + t3;
    const Real v8 = CONSTANT(1.0) / v7;
    const Real v13 = stirling_remainder(t4);
    const Real v14 = stirling_remainder(v7);
    const Real v15 = v13 - v14;
    const Real v16 = t3 / t4;
    const Real v17 = log_one_plus(v16);
    const Real v18 = CONSTANT(0.5) * v17;
    const Real v19 = v15 - v18;
    const Real v22 = at_least(t3, CONSTANT(1.0));
    const Real v23 = v22 * v8;
    const Real v29 = t4 * v8;
    const Real v30 = v29 / v5;
    const Real v35 = stirling_remainder(v5);
    const Real v38 = v5 - CONSTANT(0.5);
    const Real v49 = v29 / v6;
    const Real v54 = stirling_remainder(v6);
    const Real v57 = v6 - CONSTANT(0.5);
    CARRY(0, v6);
    CARRY(1, v5);
    CARRY(2, v8);
    CARRY(3, v23);
    CARRY(4, v30);
    CARRY(5, v35);
    CARRY(6, v38);
    CARRY(7, v49);
    CARRY(8, v54);
    CARRY(9, v57);
    CARRY(10, v19);
)

PER_CANDIDATE_OF_LONG(beta_binomial, v62,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real v6 = CARRIED(0);
    const Real v5 = CARRIED(1);
    const Real v8 = CARRIED(2);
    const Real v23 = CARRIED(3);
    const Real v30 = CARRIED(4);
    const Real v35 = CARRIED(5);
    const Real v38 = CARRIED(6);
    const Real v49 = CARRIED(7);
    const Real v54 = CARRIED(8);
    const Real v57 = CARRIED(9);
    const Real v19 = CARRIED(10);
    const Real v9 = y0 * v6;
    const Real v10 = y1 * v5;
    const Real v11 = v9 - v10;
    const Real v12 = v11 * v8;
    const Real v20 = y0 + v5;
    const Real v21 = at_least(y0, CONSTANT(1.0));
    const Real v24 = v20 * v23;
    const Real v25 = v24 / v21;
    const Real v26 = -v12;
    const Real v27 = v26 / v21;
    const Real v28 = log_of_ratio(v25, v27);
    const Real v31 = v20 * v30;
    const Real v32 = v12 / v5;
    const Real v33 = log_of_ratio(v31, v32);
    const Real v34 = stirling_remainder(v20);
    const Real v36 = v34 - v35;
    const Real v37 = y0 * v28;
    const Real v39 = v38 * v33;
    const Real v40 = v37 + v39;
    const Real v41 = v40 + v36;
    const Real v42 = y1 + v6;
    const Real v43 = at_least(y1, CONSTANT(1.0));
    const Real v44 = v42 * v23;
    const Real v45 = v44 / v43;
    const Real v46 = -v26;
    const Real v47 = v46 / v43;
    const Real v48 = log_of_ratio(v45, v47);
    const Real v50 = v42 * v49;
    const Real v51 = v26 / v6;
    const Real v52 = log_of_ratio(v50, v51);
    const Real v53 = stirling_remainder(v42);
    const Real v55 = v53 - v54;
    const Real v56 = y1 * v48;
    const Real v58 = v57 * v52;
    const Real v59 = v56 + v58;
    const Real v60 = v59 + v55;
    const Real v61 = v41 + v60;
    const Real v62 = v61 + v19;
)

PER_ROW_OF_LONG(beta_binomial_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real v0 = -t0;
    const Real v1 = exponential(v0);
    const Real v2 = t2 * v1;
    const Real v3 = t1 + v2;
    const Real v4 = t4 / v3;
    const Real v5 = v4 * t1;
    const Real v6 = v4 * v2;
    const Real v7 = t4 + t3;
    const Real v8 = CONSTANT(1.0) / v7;
    const Real v13 = stirling_remainder(t4);
    const Real v14 = stirling_remainder(v7);
    const Real v15 = v13 - v14;
    const Real v16 = t3 / t4;
    const Real v17 = log_one_plus(v16);
    const Real v18 = CONSTANT(0.5) * v17;
    const Real v19 = v15 - v18;
    const Real v22 = at_least(t3, CONSTANT(1.0));
    const Real v23 = v22 * v8;
    const Real v29 = t4 * v8;
    const Real v30 = v29 / v5;
    const Real v35 = stirling_remainder(v5);
    const Real v38 = v5 - CONSTANT(0.5);
    const Real v49 = v29 / v6;
    const Real v54 = stirling_remainder(v6);
    const Real v57 = v6 - CONSTANT(0.5);
    CARRY(0, v6);
    CARRY(1, v5);
    CARRY(2, v8);
    CARRY(3, v23);
    CARRY(4, v30);
    CARRY(5, v35);
    CARRY(6, v38);
    CARRY(7, v49);
    CARRY(8, v54);
    CARRY(9, v57);
    CARRY(10, v19);
)

PER_CANDIDATE_OF_LONG(beta_binomial_tail, v66,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real t3 = TERM(3);
    const Real v6 = CARRIED(0);
    const Real v5 = CARRIED(1);
    const Real v8 = CARRIED(2);
    const Real v23 = CARRIED(3);
    const Real v30 = CARRIED(4);
    const Real v35 = CARRIED(5);
    const Real v38 = CARRIED(6);
    const Real v49 = CARRIED(7);
    const Real v54 = CARRIED(8);
    const Real v57 = CARRIED(9);
    const Real v19 = CARRIED(10);
    const Real v9 = y3 * v6;
    const Real v10 = y4 * v5;
    const Real v11 = v9 - v10;
    const Real v12 = v11 * v8;
    const Real v20 = y3 + v5;
    const Real v21 = at_least(y3, CONSTANT(1.0));
    const Real v24 = v20 * v23;
    const Real v25 = v24 / v21;
    const Real v26 = -v12;
    const Real v27 = v26 / v21;
    const Real v28 = log_of_ratio(v25, v27);
    const Real v31 = v20 * v30;
    const Real v32 = v12 / v5;
    const Real v33 = log_of_ratio(v31, v32);
    const Real v34 = stirling_remainder(v20);
    const Real v36 = v34 - v35;
    const Real v37 = y3 * v28;
    const Real v39 = v38 * v33;
    const Real v40 = v37 + v39;
    const Real v41 = v40 + v36;
    const Real v42 = y4 + v6;
    const Real v43 = at_least(y4, CONSTANT(1.0));
    const Real v44 = v42 * v23;
    const Real v45 = v44 / v43;
    const Real v46 = -v26;
    const Real v47 = v46 / v43;
    const Real v48 = log_of_ratio(v45, v47);
    const Real v50 = v42 * v49;
    const Real v51 = v26 / v6;
    const Real v52 = log_of_ratio(v50, v51);
    const Real v53 = stirling_remainder(v42);
    const Real v55 = v53 - v54;
    const Real v56 = y4 * v48;
    const Real v58 = v57 * v52;
    const Real v59 = v56 + v58;
    const Real v60 = v59 + v55;
    const Real v61 = v41 + v60;
    const Real v62 = v61 + v19;
    const Real v63 = v62 + y2;
    const Real v64 = log_beta_binomial_tail(y0, y3, t3, v5, v6, v63);
    const Real v65 = CONSTANT(0.0) * y1;
    const Real v66 = if_less(CONSTANT(0.5), y1, v65, v64);
)

PER_ROW_OF_LONG(beta_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real v0 = -t0;
    const Real v1 = exponential(v0);
    const Real v2 = t2 * v1;
    const Real v3 = t1 + v2;
    const Real v4 = exp_minus_one(v0);
    const Real v5 = t2 * v4;
    const Real v6 = log_of_ratio(v3, v5);
    const Real v7 = -v6;
    const Real v8 = t3 / v3;
    const Real v9 = v8 * t1;
    const Real v10 = v8 * v2;
    const Real v11 = stirling_remainder(v9);
    const Real v12 = stirling_remainder(v10);
    const Real v13 = v11 + v12;
    const Real v14 = CONSTANT(0.5) - v9;
    const Real v15 = v14 * v7;
    const Real v16 = CONSTANT(0.5) - v10;
    const Real v17 = v7 - t0;
    const Real v18 = v16 * v17;
    const Real v19 = v15 + v18;
    const Real v20 = v19 + t4;
    const Real v21 = v20 - v13;
    CARRY(0, v9);
    CARRY(1, v10);
    CARRY(2, v21);
)

PER_CANDIDATE_OF_LONG(beta_tail, v30,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real y5 = OUTCOME(5);
    const Real v9 = CARRIED(0);
    const Real v10 = CARRIED(1);
    const Real v21 = CARRIED(2);
    const Real v22 = v9 * y1;
    const Real v23 = v10 * y2;
    const Real v24 = v22 + v23;
    const Real v25 = v24 + v21;
    const Real v26 = -y0;
    const Real v27 = v9 * y4;
    const Real v28 = v10 * y3;
    const Real v29 = v27 - v28;
    const Real v30 = log_incomplete_beta(v26, v9, v10, y3, y4, v29, v25, y5);
)

PER_ROW(binomial,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = at_least(t0, CONSTANT(-705.0));
    const Real v1 = -v0;
    const Real v2 = exponential(v1);
    const Real v3 = t2 * v2;
    const Real v4 = t1 + v3;
    const Real v5 = exp_minus_one(v1);
    const Real v6 = t2 * v5;
    const Real v7 = log_of_ratio(v4, v6);
    const Real v8 = -v7;
    const Real v10 = v8 - v0;
    CARRY(0, v8);
    CARRY(1, v10);
)

PER_CANDIDATE(binomial, v12,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real v8 = CARRIED(0);
    const Real v10 = CARRIED(1);
    const Real v9 = y0 * v8;
    const Real v11 = y1 * v10;
    const Real v12 = v9 + v11;
)

PER_ROW_OF_LONG(binomial_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = at_least(t0, CONSTANT(-705.0));
    const Real v1 = -v0;
    const Real v2 = exponential(v1);
    const Real v3 = t2 * v2;
    const Real v4 = t1 + v3;
    const Real v5 = exp_minus_one(v1);
    const Real v6 = t2 * v5;
    const Real v7 = log_of_ratio(v4, v6);
    const Real v8 = -v7;
    const Real v10 = v8 - v0;
    const Real v14 = CONSTANT(1.0) / v4;
    const Real v15 = t1 * v14;
    const Real v16 = v3 * v14;
    CARRY(0, v8);
    CARRY(1, v10);
    CARRY(2, v16);
    CARRY(3, v15);
)

PER_CANDIDATE_OF_LONG(binomial_tail, v23,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real v8 = CARRIED(0);
    const Real v10 = CARRIED(1);
    const Real v16 = CARRIED(2);
    const Real v15 = CARRIED(3);
    const Real v9 = y3 * v8;
    const Real v11 = y4 * v10;
    const Real v12 = v9 + v11;
    const Real v13 = v12 + y2;
    const Real v17 = y4 + CONSTANT(1.0);
    const Real v18 = y3 * v16;
    const Real v19 = v17 * v15;
    const Real v20 = v18 - v19;
    const Real v21 = log_incomplete_beta(y0, y3, v17, v15, v16, v20, v13, v18);
    const Real v22 = CONSTANT(0.0) * y1;
    const Real v23 = if_less(CONSTANT(0.5), y1, v22, v21);
)

PER_CANDIDATE(categorical, v1,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real v0 = CONSTANT(0.0) * y0;
    const Real v1 = t0 + v0;
)

PER_CANDIDATE(censored_normal, v10,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = y1 - t0;
    const Real v1 = v0 * t1;
    const Real v2 = y0 * CONSTANT(1.4142135623730951);
    const Real v3 = v1 * v2;
    const Real v4 = log_normal_tail(v3);
    const Real v5 = y0 * y0;
    const Real v6 = t0 - y1;
    const Real v7 = v6 * t1;
    const Real v8 = v7 * v7;
    const Real v9 = t2 - v8;
    const Real v10 = if_less(CONSTANT(0.5), v5, v4, v9);
)

PER_CANDIDATE(censored_normal_tail, v7,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = y2 - t0;
    const Real v1 = v0 * t1;
    const Real v2 = y0 * CONSTANT(1.4142135623730951);
    const Real v3 = v1 * v2;
    const Real v4 = log_normal_tail(v3);
    const Real v5 = y0 * y1;
    const Real v6 = CONSTANT(0.0) * y0;
    const Real v7 = if_less(v5, CONSTANT(-0.5), v6, v4);
)

PER_ROW(exponential,
    const Real t0 = TERM(0);
    const Real v0 = -t0;
    const Real v1 = exponential(v0);
    CARRY(0, v1);
    CARRY(1, v0);
)

PER_CANDIDATE(exponential, v3,
    const Real y0 = OUTCOME(0);
    const Real v1 = CARRIED(0);
    const Real v0 = CARRIED(1);
    const Real v2 = y0 * v1;
    const Real v3 = v0 - v2;
)

PER_CANDIDATE(exponential_tail, v12,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real v0 = y1 - t0;
    const Real v1 = at_least(v0, CONSTANT(-30.0));
    const Real v2 = exponential(v1);
    const Real v3 = -v2;
    const Real v4 = exp_minus_one(v3);
    const Real v5 = -v4;
    const Real v6 = logarithm(v5);
    const Real v7 = v0 + CONSTANT(30.0);
    const Real v8 = at_most(v7, CONSTANT(0.0));
    const Real v9 = v6 + v8;
    const Real v10 = exponential(v0);
    const Real v11 = -v10;
    const Real v12 = if_less(CONSTANT(0.0), y0, v11, v9);
)

PER_CANDIDATE(first_table, v1,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real v0 = CONSTANT(0.0) * y0;
    const Real v1 = t0 + v0;
)

PER_CANDIDATE(gamma, v4,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = y0 - t0;
    const Real v1 = exp_minus_one(v0);
    const Real v2 = v0 - v1;
    const Real v3 = v2 * t1;
    const Real v4 = v3 + t2;
)

PER_ROW_OF_LONG(gamma_tail,
    const Real t1 = TERM(1);
    const Real v5 = -t1;
    CARRY(0, v5);
)

PER_CANDIDATE_OF_LONG(gamma_tail, v14,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v5 = CARRIED(0);
    const Real v0 = y1 - t0;
    const Real v1 = exp_minus_one(v0);
    const Real v2 = v0 - v1;
    const Real v3 = v2 * t1;
    const Real v4 = v3 + t2;
    const Real v6 = at_most(v0, CONSTANT(300.0));
    const Real v7 = exp_minus_one(v6);
    const Real v8 = v5 * v7;
    const Real v9 = y0 * y0;
    const Real v10 = t1 - v8;
    const Real v11 = v10 * CONSTANT(9.999999999999999e-31);
    const Real v12 = -y0;
    const Real v13 = CONSTANT(1e+30) * v9;
    const Real v14 = log_incomplete_beta(v12, t1, v13, v11, v9, v8, v4, v9);
)

PER_ROW(hurdle_negative_binomial,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t5 = TERM(5);
    const Real v1 = exponential(t0);
    const Real v2 = t1 * v1;
    const Real v3 = v2 + t2;
    const Real v4 = CONSTANT(1.0) / v3;
    const Real v5 = exp_minus_one(t0);
    const Real v6 = t1 * v5;
    const Real v9 = t2 * v4;
    const Real v10 = logarithm(v9);
    const Real v11 = CONSTANT(0.5) * v10;
    const Real v12 = v11 + t3;
    const Real v22 = -t2;
    const Real v23 = v2 / t2;
    const Real v24 = log_one_plus(v23);
    const Real v25 = v22 * v24;
    const Real v26 = at_most(v25, CONSTANT(-1e-36));
    const Real v27 = exp_minus_one(v26);
    const Real v28 = -v27;
    const Real v29 = logarithm(v28);
    const Real v30 = t5 - v29;
    CARRY(0, v6);
    CARRY(1, v4);
    CARRY(2, v12);
    CARRY(3, v30);
)

PER_CANDIDATE(hurdle_negative_binomial, v32,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t4 = TERM(4);
    const Real v6 = CARRIED(0);
    const Real v4 = CARRIED(1);
    const Real v12 = CARRIED(2);
    const Real v30 = CARRIED(3);
    const Real v0 = y0 + t2;
    const Real v7 = y1 - v6;
    const Real v8 = v7 * v4;
    const Real v13 = v0 - CONSTANT(0.5);
    const Real v14 = v0 * v4;
    const Real v15 = log_of_ratio(v14, v8);
    const Real v16 = v13 * v15;
    const Real v17 = y0 * t0;
    const Real v18 = v17 + v16;
    const Real v19 = stirling_remainder(v0);
    const Real v20 = v18 + v19;
    const Real v21 = v20 + v12;
    const Real v31 = v30 + v21;
    const Real v32 = if_less(y0, CONSTANT(0.5), t4, v31);
)

PER_ROW_OF_LONG(hurdle_negative_binomial_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v0 = -t2;
    const Real v1 = exponential(t0);
    const Real v2 = t1 * v1;
    const Real v3 = v2 / t2;
    const Real v4 = log_one_plus(v3);
    const Real v5 = v0 * v4;
    const Real v10 = v2 + t2;
    const Real v11 = CONSTANT(1.0) / v10;
    const Real v12 = exp_minus_one(t0);
    const Real v13 = t1 * v12;
    const Real v16 = t2 * v11;
    const Real v17 = logarithm(v16);
    const Real v18 = CONSTANT(0.5) * v17;
    const Real v19 = v18 + t3;
    const Real v29 = v2 * v11;
    const Real v35 = at_most(v5, CONSTANT(-1e-36));
    const Real v36 = exp_minus_one(v35);
    const Real v37 = -v36;
    const Real v38 = logarithm(v37);
    CARRY(0, v5);
    CARRY(1, v13);
    CARRY(2, v11);
    CARRY(3, v19);
    CARRY(4, v16);
    CARRY(5, v29);
    CARRY(6, v38);
)

PER_CANDIDATE_OF_LONG(hurdle_negative_binomial_tail, v65,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t4 = TERM(4);
    const Real t5 = TERM(5);
    const Real v5 = CARRIED(0);
    const Real v13 = CARRIED(1);
    const Real v11 = CARRIED(2);
    const Real v19 = CARRIED(3);
    const Real v16 = CARRIED(4);
    const Real v29 = CARRIED(5);
    const Real v38 = CARRIED(6);
    const Real v6 = y0 * y0;
    const Real v7 = if_less(v5, CONSTANT(-0.6931471805599453), y0, v6);
    const Real v8 = CONSTANT(0.0) * y1;
    const Real v9 = y3 + t2;
    const Real v14 = y4 - v13;
    const Real v15 = v14 * v11;
    const Real v20 = v9 - CONSTANT(0.5);
    const Real v21 = v9 * v11;
    const Real v22 = log_of_ratio(v21, v15);
    const Real v23 = v20 * v22;
    const Real v24 = y3 * t0;
    const Real v25 = v24 + v23;
    const Real v26 = stirling_remainder(v9);
    const Real v27 = v25 + v26;
    const Real v28 = v27 + v19;
    const Real v30 = v14 * v16;
    const Real v31 = v28 + y2;
    const Real v32 = log_incomplete_beta(v7, y3, t2, v29, v16, v30, v31, y3);
    const Real v33 = CONSTANT(0.0) * v8;
    const Real v34 = if_less(CONSTANT(0.5), v8, v33, v32);
    const Real v39 = v34 - v38;
    const Real v40 = CONSTANT(0.0) * v39;
    const Real v41 = if_less(CONSTANT(0.0), v7, v40, v39);
    const Real v42 = v5 - v34;
    const Real v43 = if_less(CONSTANT(0.0), v7, v39, v42);
    const Real v44 = at_most(v43, CONSTANT(-1e-36));
    const Real v45 = exp_minus_one(v44);
    const Real v46 = -v45;
    const Real v47 = logarithm(v46);
    const Real v48 = v41 + v47;
    const Real v49 = CONSTANT(-1e+30) * v6;
    const Real v50 = if_less(y3, CONSTANT(1.5), v49, v48);
    const Real v51 = t5 + v50;
    const Real v52 = if_less(v51, t4, t4, v51);
    const Real v53 = t4 - v51;
    const Real v54 = absolute(v53);
    const Real v55 = -v54;
    const Real v56 = at_least(v55, CONSTANT(0.0));
    const Real v57 = absolute(v55);
    const Real v58 = -v57;
    const Real v59 = exponential(v58);
    const Real v60 = log_one_plus(v59);
    const Real v61 = v56 + v60;
    const Real v62 = v52 + v61;
    const Real v63 = t5 + v39;
    const Real v64 = if_less(CONSTANT(0.0), y0, v63, v62);
    const Real v65 = if_less(CONSTANT(0.5), y1, v8, v64);
)

PER_ROW(hurdle_poisson,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t3 = TERM(3);
    const Real v1 = exp_minus_one(t0);
    const Real v2 = t1 * v1;
    const Real v4 = -t1;
    const Real v5 = exponential(t0);
    const Real v6 = v4 * v5;
    const Real v7 = at_most(v6, CONSTANT(-1e-36));
    const Real v8 = exp_minus_one(v7);
    const Real v9 = -v8;
    const Real v10 = logarithm(v9);
    const Real v11 = t3 - v10;
    CARRY(0, v2);
    CARRY(1, v11);
)

PER_CANDIDATE(hurdle_poisson, v13,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real v2 = CARRIED(0);
    const Real v11 = CARRIED(1);
    const Real v0 = y0 * t0;
    const Real v3 = v0 - v2;
    const Real v12 = v11 + v3;
    const Real v13 = if_less(y0, CONSTANT(0.5), t2, v12);
)

PER_ROW_OF_LONG(hurdle_poisson_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = -t1;
    const Real v1 = exponential(t0);
    const Real v2 = v0 * v1;
    const Real v7 = exp_minus_one(t0);
    const Real v8 = t1 * v7;
    const Real v11 = t1 * v1;
    const Real v14 = v11 * CONSTANT(9.999999999999999e-31);
    const Real v19 = at_most(v2, CONSTANT(-1e-36));
    const Real v20 = exp_minus_one(v19);
    const Real v21 = -v20;
    const Real v22 = logarithm(v21);
    CARRY(0, v2);
    CARRY(1, v8);
    CARRY(2, v11);
    CARRY(3, v14);
    CARRY(4, v22);
)

PER_CANDIDATE_OF_LONG(hurdle_poisson_tail, v49,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v2 = CARRIED(0);
    const Real v8 = CARRIED(1);
    const Real v11 = CARRIED(2);
    const Real v14 = CARRIED(3);
    const Real v22 = CARRIED(4);
    const Real v3 = y0 * y0;
    const Real v4 = if_less(v2, CONSTANT(-0.6931471805599453), y0, v3);
    const Real v5 = CONSTANT(0.0) * y1;
    const Real v6 = y3 * t0;
    const Real v9 = v6 - v8;
    const Real v10 = v9 + y2;
    const Real v12 = v4 * v4;
    const Real v13 = CONSTANT(1e+30) * v12;
    const Real v15 = y3 - v11;
    const Real v16 = log_incomplete_beta(v4, y3, v13, v14, v12, v15, v10, y3);
    const Real v17 = CONSTANT(0.0) * v5;
    const Real v18 = if_less(CONSTANT(0.5), v5, v17, v16);
    const Real v23 = v18 - v22;
    const Real v24 = CONSTANT(0.0) * v23;
    const Real v25 = if_less(CONSTANT(0.0), v4, v24, v23);
    const Real v26 = v2 - v18;
    const Real v27 = if_less(CONSTANT(0.0), v4, v23, v26);
    const Real v28 = at_most(v27, CONSTANT(-1e-36));
    const Real v29 = exp_minus_one(v28);
    const Real v30 = -v29;
    const Real v31 = logarithm(v30);
    const Real v32 = v25 + v31;
    const Real v33 = CONSTANT(-1e+30) * v3;
    const Real v34 = if_less(y3, CONSTANT(1.5), v33, v32);
    const Real v35 = t3 + v34;
    const Real v36 = if_less(v35, t2, t2, v35);
    const Real v37 = t2 - v35;
    const Real v38 = absolute(v37);
    const Real v39 = -v38;
    const Real v40 = at_least(v39, CONSTANT(0.0));
    const Real v41 = absolute(v39);
    const Real v42 = -v41;
    const Real v43 = exponential(v42);
    const Real v44 = log_one_plus(v43);
    const Real v45 = v40 + v44;
    const Real v46 = v36 + v45;
    const Real v47 = t3 + v23;
    const Real v48 = if_less(CONSTANT(0.0), y0, v47, v46);
    const Real v49 = if_less(CONSTANT(0.5), y1, v5, v48);
)

PER_CANDIDATE(laplace, v3,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = t0 - y0;
    const Real v1 = absolute(v0);
    const Real v2 = v1 * t1;
    const Real v3 = v2 + t2;
)

PER_CANDIDATE(laplace_tail, v8,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = t0 - y1;
    const Real v1 = y0 * v0;
    const Real v2 = absolute(v0);
    const Real v3 = v2 * t1;
    const Real v4 = exponential(v3);
    const Real v5 = CONSTANT(-0.5) * v4;
    const Real v6 = log_one_plus(v5);
    const Real v7 = v3 - CONSTANT(0.6931471805599453);
    const Real v8 = if_less(CONSTANT(0.0), v1, v6, v7);
)

PER_CANDIDATE(logistic, v7,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = t0 - y0;
    const Real v1 = absolute(v0);
    const Real v2 = v1 * t1;
    const Real v3 = exponential(v2);
    const Real v4 = log_one_plus(v3);
    const Real v5 = CONSTANT(2.0) * v4;
    const Real v6 = v2 - v5;
    const Real v7 = v6 + t2;
)

PER_CANDIDATE(logistic_tail, v9,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = t0 - y1;
    const Real v1 = y0 * v0;
    const Real v2 = v1 * t1;
    const Real v3 = at_least(v2, CONSTANT(0.0));
    const Real v4 = absolute(v2);
    const Real v5 = -v4;
    const Real v6 = exponential(v5);
    const Real v7 = log_one_plus(v6);
    const Real v8 = v3 + v7;
    const Real v9 = -v8;
)

PER_ROW(negative_binomial,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v1 = exponential(t0);
    const Real v2 = t1 * v1;
    const Real v3 = v2 + t2;
    const Real v4 = CONSTANT(1.0) / v3;
    const Real v5 = exp_minus_one(t0);
    const Real v6 = t1 * v5;
    const Real v9 = t2 * v4;
    const Real v10 = logarithm(v9);
    const Real v11 = CONSTANT(0.5) * v10;
    const Real v12 = v11 + t3;
    CARRY(0, v6);
    CARRY(1, v4);
    CARRY(2, v12);
)

PER_CANDIDATE(negative_binomial, v21,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real v6 = CARRIED(0);
    const Real v4 = CARRIED(1);
    const Real v12 = CARRIED(2);
    const Real v0 = y0 + t2;
    const Real v7 = y1 - v6;
    const Real v8 = v7 * v4;
    const Real v13 = v0 - CONSTANT(0.5);
    const Real v14 = v0 * v4;
    const Real v15 = log_of_ratio(v14, v8);
    const Real v16 = v13 * v15;
    const Real v17 = y0 * t0;
    const Real v18 = v17 + v16;
    const Real v19 = stirling_remainder(v0);
    const Real v20 = v18 + v19;
    const Real v21 = v20 + v12;
)

PER_ROW_OF_LONG(negative_binomial_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v1 = exponential(t0);
    const Real v2 = t1 * v1;
    const Real v3 = v2 + t2;
    const Real v4 = CONSTANT(1.0) / v3;
    const Real v5 = exp_minus_one(t0);
    const Real v6 = t1 * v5;
    const Real v9 = t2 * v4;
    const Real v10 = logarithm(v9);
    const Real v11 = CONSTANT(0.5) * v10;
    const Real v12 = v11 + t3;
    const Real v22 = v2 * v4;
    CARRY(0, v6);
    CARRY(1, v4);
    CARRY(2, v12);
    CARRY(3, v9);
    CARRY(4, v22);
)

PER_CANDIDATE_OF_LONG(negative_binomial_tail, v27,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real v6 = CARRIED(0);
    const Real v4 = CARRIED(1);
    const Real v12 = CARRIED(2);
    const Real v9 = CARRIED(3);
    const Real v22 = CARRIED(4);
    const Real v0 = y3 + t2;
    const Real v7 = y4 - v6;
    const Real v8 = v7 * v4;
    const Real v13 = v0 - CONSTANT(0.5);
    const Real v14 = v0 * v4;
    const Real v15 = log_of_ratio(v14, v8);
    const Real v16 = v13 * v15;
    const Real v17 = y3 * t0;
    const Real v18 = v17 + v16;
    const Real v19 = stirling_remainder(v0);
    const Real v20 = v18 + v19;
    const Real v21 = v20 + v12;
    const Real v23 = v7 * v9;
    const Real v24 = v21 + y2;
    const Real v25 = log_incomplete_beta(y0, y3, t2, v22, v9, v23, v24, y3);
    const Real v26 = CONSTANT(0.0) * y1;
    const Real v27 = if_less(CONSTANT(0.5), y1, v26, v25);
)

PER_CANDIDATE(normal, v3,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = t0 - y0;
    const Real v1 = v0 * t1;
    const Real v2 = v1 * v1;
    const Real v3 = t2 - v2;
)

PER_CANDIDATE(normal_tail, v4,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = y1 - t0;
    const Real v1 = v0 * t1;
    const Real v2 = y0 * CONSTANT(1.4142135623730951);
    const Real v3 = v1 * v2;
    const Real v4 = log_normal_tail(v3);
)

PER_ROW(poisson,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v1 = exp_minus_one(t0);
    const Real v2 = t1 * v1;
    CARRY(0, v2);
)

PER_CANDIDATE(poisson, v3,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real v2 = CARRIED(0);
    const Real v0 = y0 * t0;
    const Real v3 = v0 - v2;
)

PER_ROW_OF_LONG(poisson_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v1 = exp_minus_one(t0);
    const Real v2 = t1 * v1;
    const Real v5 = exponential(t0);
    const Real v6 = t1 * v5;
    const Real v9 = v6 * CONSTANT(9.999999999999999e-31);
    CARRY(0, v2);
    CARRY(1, v6);
    CARRY(2, v9);
)

PER_CANDIDATE_OF_LONG(poisson_tail, v13,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real t0 = TERM(0);
    const Real v2 = CARRIED(0);
    const Real v6 = CARRIED(1);
    const Real v9 = CARRIED(2);
    const Real v0 = y3 * t0;
    const Real v3 = v0 - v2;
    const Real v4 = v3 + y2;
    const Real v7 = y0 * y0;
    const Real v8 = CONSTANT(1e+30) * v7;
    const Real v10 = y3 - v6;
    const Real v11 = log_incomplete_beta(y0, y3, v8, v9, v7, v10, v4, y3);
    const Real v12 = CONSTANT(0.0) * y1;
    const Real v13 = if_less(CONSTANT(0.5), y1, v12, v11);
)

PER_CANDIDATE(second_table, v1,
    const Real y0 = OUTCOME(0);
    const Real t1 = TERM(1);
    const Real v0 = CONSTANT(0.0) * y0;
    const Real v1 = t1 + v0;
)

PER_CANDIDATE(student_t, v5,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v0 = t0 - y0;
    const Real v1 = v0 * v0;
    const Real v2 = v1 * t1;
    const Real v3 = log_one_plus(v2);
    const Real v4 = v3 * t2;
    const Real v5 = v4 + t3;
)

PER_ROW_OF_LONG(student_t_tail,
    const Real t2 = TERM(2);
    const Real v3 = -t2;
    const Real v4 = v3 - CONSTANT(0.5);
    CARRY(0, v4);
)

PER_CANDIDATE_OF_LONG(student_t_tail, v24,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v4 = CARRIED(0);
    const Real v0 = t0 - y1;
    const Real v1 = v0 * v0;
    const Real v2 = v1 * t1;
    const Real v5 = CONSTANT(1.0) + v2;
    const Real v6 = CONSTANT(1.0) / v5;
    const Real v7 = log_one_plus(v2);
    const Real v8 = v7 * t2;
    const Real v9 = v8 + t3;
    const Real v10 = absolute(v0);
    const Real v11 = at_least(v10, CONSTANT(1e-30));
    const Real v12 = y0 * y0;
    const Real v13 = v4 * v2;
    const Real v14 = v13 - CONSTANT(0.5);
    const Real v15 = v14 * v6;
    const Real v16 = CONSTANT(0.5) * v12;
    const Real v17 = v2 * v6;
    const Real v18 = log_incomplete_beta(v12, v4, v16, v6, v17, v15, v9, v11);
    const Real v19 = y0 * v0;
    const Real v20 = exponential(v18);
    const Real v21 = CONSTANT(-0.5) * v20;
    const Real v22 = log_one_plus(v21);
    const Real v23 = v18 - CONSTANT(0.6931471805599453);
    const Real v24 = if_less(CONSTANT(0.0), v19, v22, v23);
)

PER_ROW(truncated_normal,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real v0 = t1 - t0;
    const Real v1 = v0 * t3;
    const Real v2 = v1 * CONSTANT(1.4142135623730951);
    const Real v3 = at_least(v2, CONSTANT(-1000000000.0));
    const Real v4 = at_most(v3, CONSTANT(1000000000.0));
    const Real v5 = t2 - t0;
    const Real v6 = v5 * t3;
    const Real v7 = v6 * CONSTANT(1.4142135623730951);
    const Real v8 = at_least(v7, CONSTANT(-1000000000.0));
    const Real v9 = at_most(v8, CONSTANT(1000000000.0));
    const Real v10 = v4 + v9;
    const Real v11 = -v9;
    const Real v12 = if_less(v10, CONSTANT(0.0), v11, v4);
    const Real v13 = log_normal_tail(v12);
    const Real v14 = -v4;
    const Real v15 = if_less(v10, CONSTANT(0.0), v14, v9);
    const Real v16 = log_normal_tail(v15);
    const Real v17 = v16 - v13;
    const Real v18 = at_most(v17, CONSTANT(-1e-36));
    const Real v19 = exp_minus_one(v18);
    const Real v20 = -v19;
    const Real v21 = logarithm(v20);
    const Real v22 = v13 + v21;
    const Real v23 = t4 - v22;
    CARRY(0, v23);
)

PER_CANDIDATE(truncated_normal, v27,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t3 = TERM(3);
    const Real v23 = CARRIED(0);
    const Real v24 = t0 - y0;
    const Real v25 = v24 * t3;
    const Real v26 = v25 * v25;
    const Real v27 = v23 - v26;
)

PER_ROW_OF_LONG(truncated_normal_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v0 = t1 - t0;
    const Real v1 = v0 * t3;
    const Real v2 = v1 * CONSTANT(1.4142135623730951);
    const Real v3 = at_least(v2, CONSTANT(-1000000000.0));
    const Real v4 = at_most(v3, CONSTANT(1000000000.0));
    const Real v10 = t2 - t0;
    const Real v11 = v10 * t3;
    const Real v12 = v11 * CONSTANT(1.4142135623730951);
    const Real v13 = at_least(v12, CONSTANT(-1000000000.0));
    const Real v14 = at_most(v13, CONSTANT(1000000000.0));
    const Real v30 = v4 + v14;
    const Real v31 = -v14;
    const Real v32 = if_less(v30, CONSTANT(0.0), v31, v4);
    const Real v33 = log_normal_tail(v32);
    const Real v34 = -v4;
    const Real v35 = if_less(v30, CONSTANT(0.0), v34, v14);
    const Real v36 = log_normal_tail(v35);
    const Real v37 = v36 - v33;
    const Real v38 = at_most(v37, CONSTANT(-1e-36));
    const Real v39 = exp_minus_one(v38);
    const Real v40 = -v39;
    const Real v41 = logarithm(v40);
    const Real v42 = v33 + v41;
    CARRY(0, v4);
    CARRY(1, v14);
    CARRY(2, v42);
)

PER_CANDIDATE_OF_LONG(truncated_normal_tail, v43,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t3 = TERM(3);
    const Real v4 = CARRIED(0);
    const Real v14 = CARRIED(1);
    const Real v42 = CARRIED(2);
    const Real v5 = y1 - t0;
    const Real v6 = v5 * t3;
    const Real v7 = v6 * CONSTANT(1.4142135623730951);
    const Real v8 = at_least(v7, CONSTANT(-1000000000.0));
    const Real v9 = at_most(v8, CONSTANT(1000000000.0));
    const Real v15 = if_less(CONSTANT(0.0), y0, v9, v4);
    const Real v16 = if_less(CONSTANT(0.0), y0, v14, v9);
    const Real v17 = v15 + v16;
    const Real v18 = -v16;
    const Real v19 = if_less(v17, CONSTANT(0.0), v18, v15);
    const Real v20 = log_normal_tail(v19);
    const Real v21 = -v15;
    const Real v22 = if_less(v17, CONSTANT(0.0), v21, v16);
    const Real v23 = log_normal_tail(v22);
    const Real v24 = v23 - v20;
    const Real v25 = at_most(v24, CONSTANT(-1e-36));
    const Real v26 = exp_minus_one(v25);
    const Real v27 = -v26;
    const Real v28 = logarithm(v27);
    const Real v29 = v20 + v28;
    const Real v43 = v29 - v42;
)

PER_CANDIDATE(weibull, v4,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real v0 = y0 - t0;
    const Real v1 = v0 * t1;
    const Real v2 = exponential(v1);
    const Real v3 = v1 - v2;
    const Real v4 = v3 + t2;
)

PER_CANDIDATE(weibull_tail, v13,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v0 = y1 - t0;
    const Real v1 = v0 * t1;
    const Real v2 = at_least(v1, CONSTANT(-30.0));
    const Real v3 = exponential(v2);
    const Real v4 = -v3;
    const Real v5 = exp_minus_one(v4);
    const Real v6 = -v5;
    const Real v7 = logarithm(v6);
    const Real v8 = v1 + CONSTANT(30.0);
    const Real v9 = at_most(v8, CONSTANT(0.0));
    const Real v10 = v7 + v9;
    const Real v11 = exponential(v1);
    const Real v12 = -v11;
    const Real v13 = if_less(CONSTANT(0.0), y0, v12, v10);
)

PER_ROW(zero_inflated_negative_binomial,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real t4 = TERM(4);
    const Real t5 = TERM(5);
    const Real v1 = exponential(t0);
    const Real v2 = t1 * v1;
    const Real v3 = v2 + t2;
    const Real v4 = CONSTANT(1.0) / v3;
    const Real v5 = exp_minus_one(t0);
    const Real v6 = t1 * v5;
    const Real v9 = t2 * v4;
    const Real v10 = logarithm(v9);
    const Real v11 = CONSTANT(0.5) * v10;
    const Real v12 = v11 + t3;
    const Real v22 = -t2;
    const Real v23 = v2 / t2;
    const Real v24 = log_one_plus(v23);
    const Real v25 = v22 * v24;
    const Real v26 = t5 + v25;
    const Real v27 = if_less(v26, t4, t4, v26);
    const Real v28 = t4 - v26;
    const Real v29 = absolute(v28);
    const Real v30 = -v29;
    const Real v31 = at_least(v30, CONSTANT(0.0));
    const Real v32 = absolute(v30);
    const Real v33 = -v32;
    const Real v34 = exponential(v33);
    const Real v35 = log_one_plus(v34);
    const Real v36 = v31 + v35;
    const Real v37 = v27 + v36;
    CARRY(0, v6);
    CARRY(1, v4);
    CARRY(2, v12);
    CARRY(3, v37);
)

PER_CANDIDATE(zero_inflated_negative_binomial, v39,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t5 = TERM(5);
    const Real v6 = CARRIED(0);
    const Real v4 = CARRIED(1);
    const Real v12 = CARRIED(2);
    const Real v37 = CARRIED(3);
    const Real v0 = y0 + t2;
    const Real v7 = y1 - v6;
    const Real v8 = v7 * v4;
    const Real v13 = v0 - CONSTANT(0.5);
    const Real v14 = v0 * v4;
    const Real v15 = log_of_ratio(v14, v8);
    const Real v16 = v13 * v15;
    const Real v17 = y0 * t0;
    const Real v18 = v17 + v16;
    const Real v19 = stirling_remainder(v0);
    const Real v20 = v18 + v19;
    const Real v21 = v20 + v12;
    const Real v38 = t5 + v21;
    const Real v39 = if_less(y0, CONSTANT(0.5), v37, v38);
)

PER_ROW_OF_LONG(zero_inflated_negative_binomial_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v2 = exponential(t0);
    const Real v3 = t1 * v2;
    const Real v4 = v3 + t2;
    const Real v5 = CONSTANT(1.0) / v4;
    const Real v6 = exp_minus_one(t0);
    const Real v7 = t1 * v6;
    const Real v10 = t2 * v5;
    const Real v11 = logarithm(v10);
    const Real v12 = CONSTANT(0.5) * v11;
    const Real v13 = v12 + t3;
    const Real v23 = v3 * v5;
    CARRY(0, v7);
    CARRY(1, v5);
    CARRY(2, v13);
    CARRY(3, v10);
    CARRY(4, v23);
)

PER_CANDIDATE_OF_LONG(zero_inflated_negative_binomial_tail, v42,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real y4 = OUTCOME(4);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t4 = TERM(4);
    const Real t5 = TERM(5);
    const Real v7 = CARRIED(0);
    const Real v5 = CARRIED(1);
    const Real v13 = CARRIED(2);
    const Real v10 = CARRIED(3);
    const Real v23 = CARRIED(4);
    const Real v0 = CONSTANT(0.0) * y1;
    const Real v1 = y3 + t2;
    const Real v8 = y4 - v7;
    const Real v9 = v8 * v5;
    const Real v14 = v1 - CONSTANT(0.5);
    const Real v15 = v1 * v5;
    const Real v16 = log_of_ratio(v15, v9);
    const Real v17 = v14 * v16;
    const Real v18 = y3 * t0;
    const Real v19 = v18 + v17;
    const Real v20 = stirling_remainder(v1);
    const Real v21 = v19 + v20;
    const Real v22 = v21 + v13;
    const Real v24 = v8 * v10;
    const Real v25 = v22 + y2;
    const Real v26 = log_incomplete_beta(y0, y3, t2, v23, v10, v24, v25, y3);
    const Real v27 = CONSTANT(0.0) * v0;
    const Real v28 = if_less(CONSTANT(0.5), v0, v27, v26);
    const Real v29 = t5 + v28;
    const Real v30 = if_less(v29, t4, t4, v29);
    const Real v31 = t4 - v29;
    const Real v32 = absolute(v31);
    const Real v33 = -v32;
    const Real v34 = at_least(v33, CONSTANT(0.0));
    const Real v35 = absolute(v33);
    const Real v36 = -v35;
    const Real v37 = exponential(v36);
    const Real v38 = log_one_plus(v37);
    const Real v39 = v34 + v38;
    const Real v40 = v30 + v39;
    const Real v41 = if_less(CONSTANT(0.0), y0, v29, v40);
    const Real v42 = if_less(CONSTANT(0.5), y1, v0, v41);
)

PER_ROW(zero_inflated_poisson,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v1 = exp_minus_one(t0);
    const Real v2 = t1 * v1;
    const Real v4 = -t1;
    const Real v5 = exponential(t0);
    const Real v6 = v4 * v5;
    const Real v7 = t3 + v6;
    const Real v8 = if_less(v7, t2, t2, v7);
    const Real v9 = t2 - v7;
    const Real v10 = absolute(v9);
    const Real v11 = -v10;
    const Real v12 = at_least(v11, CONSTANT(0.0));
    const Real v13 = absolute(v11);
    const Real v14 = -v13;
    const Real v15 = exponential(v14);
    const Real v16 = log_one_plus(v15);
    const Real v17 = v12 + v16;
    const Real v18 = v8 + v17;
    CARRY(0, v2);
    CARRY(1, v18);
)

PER_CANDIDATE(zero_inflated_poisson, v20,
    const Real y0 = OUTCOME(0);
    const Real t0 = TERM(0);
    const Real t3 = TERM(3);
    const Real v2 = CARRIED(0);
    const Real v18 = CARRIED(1);
    const Real v0 = y0 * t0;
    const Real v3 = v0 - v2;
    const Real v19 = t3 + v3;
    const Real v20 = if_less(y0, CONSTANT(0.5), v18, v19);
)

PER_ROW_OF_LONG(zero_inflated_poisson_tail,
    const Real t0 = TERM(0);
    const Real t1 = TERM(1);
    const Real v2 = exp_minus_one(t0);
    const Real v3 = t1 * v2;
    const Real v6 = exponential(t0);
    const Real v7 = t1 * v6;
    const Real v10 = v7 * CONSTANT(9.999999999999999e-31);
    CARRY(0, v3);
    CARRY(1, v7);
    CARRY(2, v10);
)

PER_CANDIDATE_OF_LONG(zero_inflated_poisson_tail, v28,
    const Real y0 = OUTCOME(0);
    const Real y1 = OUTCOME(1);
    const Real y2 = OUTCOME(2);
    const Real y3 = OUTCOME(3);
    const Real t0 = TERM(0);
    const Real t2 = TERM(2);
    const Real t3 = TERM(3);
    const Real v3 = CARRIED(0);
    const Real v7 = CARRIED(1);
    const Real v10 = CARRIED(2);
    const Real v0 = CONSTANT(0.0) * y1;
    const Real v1 = y3 * t0;
    const Real v4 = v1 - v3;
    const Real v5 = v4 + y2;
    const Real v8 = y0 * y0;
    const Real v9 = CONSTANT(1e+30) * v8;
    const Real v11 = y3 - v7;
    const Real v12 = log_incomplete_beta(y0, y3, v9, v10, v8, v11, v5, y3);
    const Real v13 = CONSTANT(0.0) * v0;
    const Real v14 = if_less(CONSTANT(0.5), v0, v13, v12);
    const Real v15 = t3 + v14;
    const Real v16 = if_less(v15, t2, t2, v15);
    const Real v17 = t2 - v15;
    const Real v18 = absolute(v17);
    const Real v19 = -v18;
    const Real v20 = at_least(v19, CONSTANT(0.0));
    const Real v21 = absolute(v19);
    const Real v22 = -v21;
    const Real v23 = exponential(v22);
    const Real v24 = log_one_plus(v23);
    const Real v25 = v20 + v24;
    const Real v26 = v16 + v25;
    const Real v27 = if_less(CONSTANT(0.0), y0, v15, v26);
    const Real v28 = if_less(CONSTANT(0.5), y1, v0, v27);
)

static const Density DENSITIES[] = {
    {"f4076577fefa62df", 1, 2, 2, per_row_bernoulli, logs_bernoulli, weights_bernoulli},
    {"7f18b1ec601393e3", 2, 5, 3, per_row_beta, logs_beta, weights_beta},
    {"09033fb342bf44a6", 2, 5, 11, per_row_beta_binomial, logs_beta_binomial, NULL},
    {"2b58ed10769cdaac", 5, 5, 11, per_row_beta_binomial_tail, logs_beta_binomial_tail, NULL},
    {"0aaad22cbbab0ca6", 6, 5, 3, per_row_beta_tail, logs_beta_tail, NULL},
    {"53f30975522c0365", 2, 3, 2, per_row_binomial, logs_binomial, weights_binomial},
    {"9c10f5b601a7fa13", 5, 3, 4, per_row_binomial_tail, logs_binomial_tail, NULL},
    {"f3080483da5dd98d", 1, 1, 0, NULL, logs_categorical, weights_categorical},
    {"f18181762d1efe0a", 2, 3, 0, NULL, logs_censored_normal, weights_censored_normal},
    {"9b6c141ed9ce76ad", 3, 3, 0, NULL, logs_censored_normal_tail, weights_censored_normal_tail},
    {"24cc0bf45cca50ae", 1, 1, 2, per_row_exponential, logs_exponential, weights_exponential},
    {"2d7752d342fb158e", 2, 1, 0, NULL, logs_exponential_tail, weights_exponential_tail},
    {"999fd4465c7fc3d9", 1, 2, 0, NULL, logs_first_table, weights_first_table},
    {"08e86125403e6335", 1, 3, 0, NULL, logs_gamma, weights_gamma},
    {"84a0ac5e6c836c8f", 2, 3, 1, per_row_gamma_tail, logs_gamma_tail, NULL},
    {"fd06cd4d085f9a3c", 2, 6, 4, per_row_hurdle_negative_binomial, logs_hurdle_negative_binomial, weights_hurdle_negative_binomial},
    {"e948e1915addd73e", 5, 6, 7, per_row_hurdle_negative_binomial_tail, logs_hurdle_negative_binomial_tail, NULL},
    {"e442e13c8cf1190f", 1, 4, 2, per_row_hurdle_poisson, logs_hurdle_poisson, weights_hurdle_poisson},
    {"07185b6382542ac4", 4, 4, 5, per_row_hurdle_poisson_tail, logs_hurdle_poisson_tail, NULL},
    {"520b54aa00f6485b", 1, 3, 0, NULL, logs_laplace, weights_laplace},
    {"2e8b9f6f49f2f0f0", 2, 3, 0, NULL, logs_laplace_tail, weights_laplace_tail},
    {"751f2f13f994eead", 1, 3, 0, NULL, logs_logistic, weights_logistic},
    {"4932d299a63e4d7b", 2, 3, 0, NULL, logs_logistic_tail, weights_logistic_tail},
    {"96e84216389a760d", 2, 4, 3, per_row_negative_binomial, logs_negative_binomial, weights_negative_binomial},
    {"42c74d10fbcc37d2", 5, 4, 5, per_row_negative_binomial_tail, logs_negative_binomial_tail, NULL},
    {"248ff992fe2d34af", 1, 3, 0, NULL, logs_normal, weights_normal},
    {"1e504ac0ad124f46", 2, 3, 0, NULL, logs_normal_tail, weights_normal_tail},
    {"9f45f38721d3921f", 1, 2, 1, per_row_poisson, logs_poisson, weights_poisson},
    {"c3a441504ecf4a61", 4, 2, 3, per_row_poisson_tail, logs_poisson_tail, NULL},
    {"dee6eb4ad8da02fd", 1, 2, 0, NULL, logs_second_table, weights_second_table},
    {"5d9bdb95c18f369e", 1, 4, 0, NULL, logs_student_t, weights_student_t},
    {"1e094d323db0f0a4", 2, 4, 1, per_row_student_t_tail, logs_student_t_tail, NULL},
    {"1adcb798dd7d6063", 1, 5, 1, per_row_truncated_normal, logs_truncated_normal, weights_truncated_normal},
    {"761f6ba973e45d7f", 2, 5, 3, per_row_truncated_normal_tail, logs_truncated_normal_tail, NULL},
    {"7ab77bcdc9f447fa", 1, 3, 0, NULL, logs_weibull, weights_weibull},
    {"f445a09bc59da3b4", 2, 3, 0, NULL, logs_weibull_tail, weights_weibull_tail},
    {"fc7e1d74c240eb0a", 2, 6, 4, per_row_zero_inflated_negative_binomial, logs_zero_inflated_negative_binomial, weights_zero_inflated_negative_binomial},
    {"f0c9571f658ba3f9", 5, 6, 5, per_row_zero_inflated_negative_binomial_tail, logs_zero_inflated_negative_binomial_tail, NULL},
    {"b7a4e511a848ff6a", 1, 4, 2, per_row_zero_inflated_poisson, logs_zero_inflated_poisson, weights_zero_inflated_poisson},
    {"f24dc41c8e6d13ff", 4, 4, 3, per_row_zero_inflated_poisson_tail, logs_zero_inflated_poisson_tail, NULL},
};

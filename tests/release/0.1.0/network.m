function mpc = network
% network, written by lossdsl.
mpc.version = '2';
mpc.baseMVA = 100;

%	BUS_I	BUS_TYPE	PD	QD	GS	BS	BUS_AREA	VM	VA	BASE_KV	ZONE	VMAX	VMIN
mpc.bus = [
	1	3	0	0	0	0	1	1	0	0	1	1.1	0.9;
	2	1	60	10	0	0	1	1	0	0	1	1.1	0.9;
	3	2	90.5	5	0	0	1	1	0	0	1	1.1	0.9;
];

%	GEN_BUS	PG	QG	QMAX	QMIN	VG	MBASE	GEN_STATUS	PMAX	PMIN	PC1	PC2	QC1MIN	QC1MAX	QC2MIN	QC2MAX	RAMP_AGC	RAMP_10	RAMP_30	RAMP_Q	APF
mpc.gen = [
	1	0	0	Inf	-Inf	1	100	1	200	0	0	0	0	0	0	0	0	0	0	0	0;
	3	0	0	Inf	-Inf	1	100	1	100	0	0	0	0	0	0	0	0	0	0	0	0;
];

%	F_BUS	T_BUS	BR_R	BR_X	BR_B	RATE_A	RATE_B	RATE_C	TAP	SHIFT	BR_STATUS	ANGMIN	ANGMAX
mpc.branch = [
	1	2	0.01	0.1	0	90	0	0	0	0	1	-360	360;
	1	3	0.02	0.2	0	40	0	0	1.02	1	1	-360	360;
	2	3	0.01	0.1	0	0	0	0	0	0	1	-360	360;
	2	3	0.01	0.1	0	50	0	0	0	0	0	-360	360;
];

%	F_BUS	T_BUS	BR_STATUS	PF	PT	QF	QT	VF	VT	PMIN	PMAX	QMINF	QMAXF	QMINT	QMAXT	LOSS0	LOSS1
mpc.dcline = [
	1	3	1	0	0	0	0	1	1	0	10	0	0	0	0	0	0.02;
];

%	MODEL	STARTUP	SHUTDOWN	NCOST	COST
mpc.gencost = [
	2	0	0	3	0.02	20	0	0	0	0;
	1	0	0	3	0	0	50	2000	100	4500;
];

% MATPOWER ignores DC lines until `toggle_dcline(mpc, 'on')` is called.

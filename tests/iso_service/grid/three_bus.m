function mpc = three_bus
%THREE_BUS  A sample written for Gridfield. It's small, but has one of everything; see [1] (Zürich).
mpc.version = '2';
mpc.baseMVA = 100;
%	bus_i	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	10	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	7	2	-5	0	0	0	1	1	0	230	1	1.1	0.9;	% a load that's negative ]
	300	1	150	0	2.5	0	1	1	0	230	1	1.1	0.9;
	4	4	99	0	0	0	1	1	0	230	1	1.1	0.9;
];
%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	10	0	0	Inf	-Inf	1	100	1	200	10;
	7	0	0	Inf	-Inf	1	100	1	120	0;
	7	0	0	Inf	-Inf	1	100	0	500	0;
	4	0	0	Inf	-Inf	1	100	1	500	0;
];
%	fbus	tbus	r	x	b	rateA	rateB	rateC	ratio	angle	status
mpc.branch = [
	10	7	0.01	0.1	0	0	0	0	0	0	1;
	10	300	0.01	0.1	0	80	0	0	0.95	-1.5	1;
	7	300	0.01	0.1	0	500	0	0	0	0	1;
	7	300	0.01	0.2	0	500	0	0	0	0	0;
	300	4	0.01	0.2	0	500	0	0	0	0	1;
];
mpc.gencost = [
	2	0	0	3	0.005	10	7	0	0	0;
	1	0	0	3	0	0	50	1500	120	4300;
	2	0	0	2	1	0	0	0	0	0;
	2	0	0	2	1	0	0	0	0	0;
];
mpc.bus_name = {
	'Zürich';
	'O''Hare; 50% [west';
	"東京";
	'Spare';
};

function mpc = grid
% Made up for these tests, à la MATPOWER.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
	1	3	0	0	0	0	1	1.02	0	20	1	1.1	0.9;
	20	2	0	0	0	0	1	1.01	0	20	1	1.1	0.9;
	35	1	150.5	40	1	15	1	1	0	230	1	1.1	0.9;
];
mpc.gen = [
	1	80	0	Inf	-Inf	1.02	250	1	200	0;
	20	70	0	80	-80	1.01	120	1	100	0;
];
mpc.branch = [
	35	1	0.001	0.05	0	0	0	0	1.025	2	1	-360	360;
	20	35	0.01	0.08	0.1	0	0	0	0	0	1	-360	360;
	35	20	0.01	0.09	0.1	0	0	0	0	0	1	-360	360;
];
mpc.bus_name = {'North'; 'Süd'; 'Town; 50% [old]'};

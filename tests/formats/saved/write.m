labels = {'A1'; 'B2'; 'C3'; 'Ref'};
pos = [1 0; 0 1; -1 0; 0 -1];
V = [11 12 13; 21 22 23; 31 NaN 33; 41 42 43];
fs = 1000;
x = pos(:, 1); y = pos(:, 2)'; f1 = V(:, 1); f2 = V(:, 2); f3 = V(:, 3); electrode = char(labels);
save -v4 octave-4.mat x y f1 f2 f3 electrode
f3 = int16(f3);
save -v6 octave-6.mat x y f1 f2 f3 electrode fs
order = [3 1 4 2];
run = struct('potentials', single(V(order, :)'), 'label', {labels(order)'}, 'fs', fs, 'note', 'März', 'none', []);
save -v7 octave-7-struct.mat run
chanlocs = struct('labels', labels, 'X', num2cell(pos(:, 1)), 'Y', num2cell(pos(:, 2)));
save -v7 octave-7-positions.mat chanlocs
waves = V * 1i; few = sparse(V); cells = num2cell(V);
save -v7 octave-7-refused.mat waves few cells
save -ascii octave-ascii.mat pos

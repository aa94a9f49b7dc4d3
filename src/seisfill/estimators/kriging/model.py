"""Kriging's model of a survey."""

from dataclasses import dataclass, replace

import numpy as np

from seisfill.estimators.base import Learnt, Prediction
from seisfill.estimators.kriging.covariance import EARTH, STRIDE
from seisfill.estimators.kriging.ground import REGION, Ground
from seisfill.estimators.kriging.neighbours import SIZES, Blocks
from seisfill.estimators.kriging.prediction import Parameters, Tile, carry_mutes, krige_blocks
from seisfill.estimators.kriging.screening import energies
from seisfill.estimators.kriging.site_terms import delayed, find_witnesses, leaning
from seisfill.geometry.canonical import canonical_order
from seisfill.geometry.grids.grid import as_xy
from seisfill.threads import in_parallel
from seisfill.traces import Positions, Traces

_HORIZON = 8.0  # neighbourhoods; a target this far from every trace has half its amplitude
_TILE_SAMPLES = 4_000_000
# Smaller blocks are more accurate, so a job gets as many as its size can pay for.
_BLOCKS, _TRACES_A_BLOCK = 1600, 24
# Where blocks hold more targets, so many frequencies share their weights. On twelve surveys that
# saved two fifths of the time for about 0.1 dB; seven cost up to 0.5 dB more.
_DENSE, _MEMBERS = 32, 5
_MOST_REGIONS = 3


@dataclass(frozen=True, eq=False)
class KrigingModel:
    recorded: Traces
    parameters: Parameters
    wanted: int  # how many targets the whole job has
    ground: Ground | None  # None once the model is cut down to a tile
    tile: Tile | None = None

    def with_traces(self, recorded: Traces) -> "KrigingModel":
        learnt = self.parameters
        ground = Ground.of(recorded, learnt.frame, learnt.waveform.unit)
        energy = energies(ground.traces)
        ground = ground.surveyed(learnt.waveform, energy, learnt.sizes, learnt.has_statics)
        return KrigingModel(ground.traces, learnt, self.wanted, ground)

    def near(self, targets: Positions) -> "KrigingModel":
        if self.ground is None:
            return self.with_traces(self.recorded).near(targets)
        rounded = self.parameters.frame.rounded(targets)
        centre = rounded.midpoints.mean(keepdims=True)
        ground = self.ground.around(centre, np.abs(rounded.midpoints - centre).max())
        if len(ground.traces) > _MOST_REGIONS * REGION and len(np.unique(rounded.midpoints)) > 1:
            return self  # they are spread too widely to make one tile
        search, table = ground.search, ground.table(rounded)
        share = self.wanted / max(_BLOCKS, len(self.recorded) / _TRACES_A_BLOCK)
        most = int(np.clip(share, min(SIZES), max(SIZES)))
        blocks = search.blocks(table.points, most, self.parameters.typical)
        used = np.unique(np.concatenate([b.neighbours.ravel() for b in blocks]))
        rough = self.parameters.site_terms > 0
        if witnesses := find_witnesses(search, ground.statics.sites, table) if rough else None:
            used = np.union1d(used, np.append(witnesses.rows, witnesses.peers))
            rows, peers = (np.searchsorted(used, at) for at in (witnesses.rows, witnesses.peers))
            witnesses = witnesses._replace(rows=rows, peers=peers)
        blocks = [b._replace(neighbours=np.searchsorted(used, b.neighbours)) for b in blocks]
        gaps = search.nearest(table.points)[0][:, 0]
        known, members = ground.table(search.positions[used]), _MEMBERS if most > _DENSE else 1
        tile = Tile(targets, table, known, blocks, members, gaps, witnesses)
        return replace(self, recorded=ground.traces[used], ground=None, tile=tile)

    def predict(self, targets: Positions) -> Prediction:
        length, tile = self.recorded.sample_count, self.tile
        out = Prediction(np.zeros((len(targets), length), np.float32), np.zeros(len(targets)))
        if tile and np.array_equal(tile.positions.coordinates(), targets.coordinates()):
            return self._fill(tile, out)
        if not len(targets):
            return out
        model = replace(self, wanted=max(self.wanted, len(targets)))
        if (out.samples.size <= _TILE_SAMPLES or len(targets) == 1) and (
            near := model.near(targets)
        ).tile:
            return near._fill(near.tile, out)
        rounded = self.parameters.frame.rounded(targets)
        order = canonical_order(rounded)
        axis = max(as_xy(rounded.midpoints[order]).T, key=np.ptp)
        for rows in np.array_split(order[np.argsort(axis, kind="stable")], 2):
            part = model.predict(targets[rows])
            out.samples[rows], out.variance[rows] = part.samples, part.variance
        return out

    def _fill(self, tile: Tile, out: Prediction) -> Prediction:
        learnt, waveform = self.parameters, self.parameters.waveform
        samples = self.recorded.read()
        samples /= np.float32(waveform.amplitude)

        def krige(batch: Blocks) -> None:
            rows = batch.targets[batch.real]
            out.samples[rows], out.variance[rows] = krige_blocks(learnt, samples, tile, batch)

        batches = [batch for blocks in tile.blocks for batch in blocks.batches(samples.shape[1])]
        list(in_parallel(krige, batches))
        if witnesses := tile.witnesses:
            share, known, rows = learnt.site_terms, tile.neighbours, witnesses.targets
            signs = np.sign(known.gains[witnesses.peers] * tile.targets.gains[rows, None])
            new = delayed(out.samples[rows], witnesses, samples, known, waveform, share)
            out.samples[rows] = leaning(new, witnesses, samples, signs, share)
        carry_mutes(samples, tile, out.samples)
        fade = 1 / (1 + (tile.gaps / (_HORIZON * waveform.unit)) ** 4)
        out.samples[:] *= (fade * waveform.amplitude).astype(np.float32)[:, None]
        return Prediction(out.samples, 1 - fade * (1 - out.variance))

    def learnt(self, unit: str) -> Learnt:
        learnt, dt, times = self.parameters, self.recorded.dt, self.recorded.times
        length, cells = abs(learnt.frame.step), learnt.waveform.cells
        marks = np.arange(1, 8, 2) * len(times) // 8
        slowness = learnt.waveform.moveout.slowness[marks + cells.hop] * dt / length
        velocities = [
            f"{1 / s:,.0f} {unit}/s at {time:.3g} s"
            for s, time in zip(slowness, times[marks], strict=True)
            if s > 0
        ]
        kernels = learnt.typical[:-1].reshape(-1, STRIDE)[:EARTH]
        decay = kernels[:, 0] @ kernels[:, 1:] / kernels[:, 0].sum()
        # A step of the midpoint moves the source and the receiver too.
        midpoint, offset = length / np.sqrt(
            4 * np.array([decay[[0, 4, 5]].sum(), decay[1:3].sum()])
        )
        facts = {
            "moveout velocity": "; ".join(velocities) or "none applied",
            "window": f"{2e3 * cells.hop * dt:.3g} ms",
            "correlation length": f"midpoint {midpoint:.3g} {unit}, offset {offset:.3g} {unit}",
            "nugget": f"{100 * learnt.typical[-1]:.2g} % of the variance",
            "statics": "none applied",
        }
        if not self.ground:
            return Learnt({"moveout-kriging": 1.0}, facts)
        statics = self.ground.statics
        spreads = [
            f"{end} {1e3 * dt * terms[solved, 0].std():.2g} ms and "
            f"{100 * terms[solved, 1].std():.0f} % in gain"
            for end, terms, solved in zip(
                ("sources", "receivers"), statics.terms, statics.solved, strict=True
            )
            if solved.any()
        ]
        if statics.weathering:
            mesh, heights = statics.weathering
            surface = mesh.basis(statics.sites.tree.data @ [1, 1j, 0]) @ heights
            spreads.append(f"weathering {1e3 * dt * surface.std():.2g} ms")
        if spreads:
            facts["statics"] = "; ".join(spreads) + " (rms)"
        if reversals := np.count_nonzero(statics.signs < 0):
            facts["stations of reversed polarity"] = str(reversals)
        return Learnt({"moveout-kriging": 1.0}, facts, self.ground.screened)

from dataclasses import dataclass
from typing import Any
import numpy as np
from lulcnet.raster.areas import PixelAreas
@dataclass
class Totals:
    years: Any; areas: Any; flows: Any; losses: Any; maps: Any
    def area_of(self, codes): return sum((self.areas[c] for c in codes if c in self.areas), np.zeros(len(self.years)))
    @property
    def mapped(self): return self.area_of(self.areas)
    def annual(self, preview): return ann(preview.cube, self.maps)
def ann(c, maps):
    v=np.isin(c,maps.legend.group("vegetation")); out=np.where(v,2,1).astype("u1"); lost=~v[0]
    for t in range(1,len(c)):
        out[t][v[t]&lost]=3; out[t][v[t-1]&~v[t]]=np.where(lost,6,4)[v[t-1]&~v[t]]; lost|=~v[t]
    return out
def totals_of(maps, runner):
    c=maps.read(maps.grid.whole)[:, ::3, ::3]; h=.81; y=maps.years
    n=np.array([np.bincount(p.ravel(),minlength=256) for p in c])*h
    fl={}
    for a,b in (0,-1),(0,1):
        m=np.bincount(c[a].ravel().astype(int)*256+c[b].ravel()); fl[y[a],y[b]]={(k//256,k%256):m[k]*h for k in np.flatnonzero(m).tolist() if k//256 not in maps.gaps and k%256 not in maps.gaps}
    return Totals(y,{k:n[:,k] for k in range(256) if n[:,k].any() and k not in maps.gaps},fl,np.array([np.bincount(p.ravel(),minlength=8) for p in ann(c,maps)])*h,maps)

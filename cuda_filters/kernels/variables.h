// The built-in variables of one optical observation. Python reads the names from the enum, so a new one is a
// name here, a formula below, and its bands and storage step in lulcnet.features.variables.
#pragma once
#include "floats.h"

namespace cf {

// Those up to `cloud` are kept for each observation; the others are worked out from them.
enum class Variable {
  blue, green, red, nir, swir1, swir2, temp, gv, npv, soil, cloud,
  shade, gvs, ndfi, sefi, wefi, fns,
  ndvi, ndwi, nbr, pri, ndbi, ndsi, evi, evi2, savi, cai, gcvi, mmri, tgi, total_nitrate, hall_cover
};
constexpr int KEPT = (int)Variable::cloud + 1;

CF_FN Floats nd(Floats a, Floats b) { return (a - b) / (a + b); }

// An undefined ratio comes out as NaN or infinity.
CF_FN Floats evaluate(Variable variable, Rows kept) {
  const Floats &blue = kept[0], &green = kept[1], &red = kept[2], &nir = kept[3], &swir1 = kept[4], &swir2 = kept[5];
  const Floats &gv = kept[7], &npv = kept[8], &soil = kept[9], &cloud = kept[10];
  auto sum = [&] { return gv + npv + soil + cloud; };
  auto shade = [&] { return greater(100 - sum(), spread(0)); };
  auto gvs = [&] { return 100 * gv / sum(); };
  switch (variable) {
    case Variable::shade: return shade();
    case Variable::gvs: return gvs();
    case Variable::ndfi: return nd(gvs(), npv + soil);
    case Variable::sefi: return nd(100 * (gv + npv) / sum(), soil);
    case Variable::wefi: return nd(gv + npv, soil + shade());
    case Variable::fns: return nd(gv + shade(), soil);
    case Variable::ndvi: return nd(nir, red);
    case Variable::ndwi: return nd(nir, swir1);
    case Variable::nbr: return nd(nir, swir2);
    case Variable::pri: return nd(blue, green);
    case Variable::ndbi:
    case Variable::ndsi: return nd(swir1, nir);
    case Variable::evi: return 2.5f * (nir - red) / (nir + 6 * red - 7.5f * blue + 1);
    case Variable::evi2: return 2.5f * (nir - red) / (nir + 2.4f * red + 1);
    case Variable::savi: return 1.5f * (nir - red) / (nir + red + 0.5f);
    case Variable::cai: return swir2 / swir1;
    case Variable::gcvi: return nir / green - 1;
    case Variable::mmri: return nd(magnitude(nd(green, swir1)), magnitude(nd(nir, red)));
    case Variable::tgi: return 120 * (red - blue) - 190 * (red - green);
    case Variable::total_nitrate: return 8.228f - 2.713f / (red + green);  // its logarithm
    case Variable::hall_cover: return 5.22f - 1.7f * red - 0.7f * nir - 7.9f * swir2;
    default: return kept[(int)variable];
  }
}

}  // namespace cf
